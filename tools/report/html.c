#include "tools/report/html.h"

#include "tools/cli/units.h"

#include <string.h>

static const char style[] =
    ":root{color-scheme:light dark;--page:#f4f5f7;--card:#fff;--ink:#1d2430;--dim:#5b6575;--track:#e7eaef}\n"
    "@media(prefers-color-scheme:dark){:root{--page:#14171c;--card:#1e232b;--ink:#e6e9ee;--dim:#9aa4b2;"
    "--track:#313845}}\n"
    "body{font:14px/1.45 system-ui,sans-serif;color:var(--ink);background:var(--page);max-width:1040px;"
    "margin:0 auto;padding:16px}\n"
    "h1{font-size:22px;margin:0}h2{font-size:16px;margin:0 0 6px}h3{font-size:14px;margin:0}p{margin:4px 0}\n"
    "section{background:var(--card);border-radius:8px;padding:12px 16px;margin-top:12px;overflow-x:auto}\n"
    ".pair{display:grid;grid-template-columns:repeat(auto-fit,minmax(290px,1fr));gap:0 32px}\n"
    ".dim,th,.legend{color:var(--dim);font-weight:400}.name{overflow-wrap:anywhere;white-space:pre-wrap}\n"
    "table{border-collapse:collapse;width:100%}th,td{text-align:left;padding:2px 12px 2px 0;white-space:nowrap}\n"
    "td.name{min-width:5em}#correlations td.name{width:45%}.number{text-align:right}.wide{width:45%;min-width:90px}\n"
    ".bar{display:flex;height:14px;background:var(--track);border-radius:3px;overflow:hidden}\n"
    "svg{display:block;width:100%;height:28px;margin:3px 0}.track{fill:var(--track)}\n"
    ".legend i{display:inline-block;width:10px;height:10px;margin-right:5px}\n"
    ".legend span{margin-right:16px;white-space:nowrap}\n"
    ".raid6{background:#2f6fc1;fill:#2f6fc1}.parity{background:#9dc1ee}.raid10{background:#f0a02b;fill:#f0a02b}\n"
    ".other{background:#8a93a1}.adaptive{background:#22936a}.heat{background:#c42b4b;fill:#c42b4b}\n"
    ".state{color:#fff;background:#b3261e;border-radius:4px;padding:1px 8px}.state.good{background:#17754f}\n"
    ".problem{border-left:3px solid #b3261e;padding-left:10px;margin:10px 0}\n";

void html_text(FILE *out, const char *before, const char *text, const char *after)
{
    fputs(before, out);
    for (; *text; text++) {
        if (strchr("<>&\"'", *text))
            fprintf(out, "&#%d;", *text);
        else
            fputc(*text, out);
    }
    fputs(after, out);
}

void html_start(FILE *out, const char *title)
{
    fputs("<!DOCTYPE html>\n<html lang=en><head><meta charset=utf-8>\n"
          "<meta http-equiv=Content-Security-Policy content=\"default-src 'none'; style-src 'unsafe-inline'\">\n"
          "<meta name=viewport content=\"width=device-width,initial-scale=1\">\n",
          out);
    html_text(out, "<title>adaptfs: ", title, "</title>\n");
    fprintf(out, "<style>\n%s</style></head><body>\n", style);
}

void html_slice(FILE *out, const char *colour, uint64_t part, uint64_t whole, const char *tip)
{
    fprintf(out, "<div class=%s style=\"width:%.2f%%\"", colour, percent(part, whole));
    html_text(out, " title=\"", tip, "\"></div>");
}

void html_key(FILE *out, const char *colour, const char *meaning)
{
    fprintf(out, "<span><i class=%s></i>%s</span> ", colour, meaning);
}
