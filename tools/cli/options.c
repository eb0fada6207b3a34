#include "tools/cli/options.h"

#include "tools/cli/units.h"

#include <inttypes.h>

bool option_number(const struct arguments *arguments, const char *name, double lowest, double highest, double *number)
{
    const char *text = cli_value(arguments, name);
    if (!text || parse_number(text, lowest, highest, number))
        return true;
    cli_usage(arguments, "--%s is a number from %.10g to %.10g, not '%s'", name, lowest, highest, text);
    return false;
}

bool option_count(const struct arguments *arguments, const char *name, uint64_t lowest, uint64_t highest,
                  uint64_t *count)
{
    const char *text = cli_value(arguments, name);
    if (!text || parse_whole_number(text, lowest, highest, count))
        return true;
    cli_usage(arguments, "--%s is a whole number from %" PRIu64 " to %" PRIu64 ", not '%s'", name, lowest, highest,
              text);
    return false;
}

bool option_size(const struct arguments *arguments, const char *name, uint64_t *bytes)
{
    const char *text = cli_value(arguments, name);
    if (!text || parse_size(text, bytes))
        return true;
    cli_usage(arguments, "--%s is a size such as 500M or 2G, not '%s'", name, text);
    return false;
}
