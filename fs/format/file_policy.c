#include "fs/format/file_policy.h"

#include "raid/stripe/stripe.h"

#include <errno.h>
#include <stdlib.h>
#include <strings.h>

const char *const level_choice_names[LEVEL_CHOICES] = {"auto", "raid6", "raid10"};
const char *const goal_names[GOALS] = {"balanced", "speed", "space"};

static int find_name(const char *word, const char *const *names, int count)
{
    while (count-- > 0 && strcasecmp(word, names[count]) != 0)
        continue;
    return count;
}

static int small_number(const char *word, int lowest, int highest)
{
    char *end;
    long number = strtol(word, &end, 10);
    return *word && !*end && number >= lowest && number <= highest ? (int)number : -1;
}

static int set_key(const char *key, const char *value, struct file_policy *policy, struct error *error)
{
    int chosen;
    if (!strcasecmp(key, "level")) {
        if ((chosen = find_name(value, level_choice_names, LEVEL_CHOICES)) < 0)
            return FAIL(error, EINVAL, "level must be auto, raid6 or raid10, not '%s'", value);
        policy->level = (enum level_choice)chosen;
    } else if (!strcasecmp(key, "tolerate")) {
        if ((chosen = small_number(value, 0, FULL_SPARES)) < 0)
            return FAIL(error, EINVAL, "tolerate must be 0, 1 or 2, not '%s'", value);
        policy->tolerate = (unsigned)chosen;
    } else if (!strcasecmp(key, "width")) {
        if ((chosen = strcasecmp(value, "auto") ? small_number(value, 2, MAX_WIDTH) : 0) < 0)
            return FAIL(error, EINVAL, "width must be auto or 2 to %d, not '%s'", MAX_WIDTH, value);
        policy->width = (unsigned)chosen;
    } else if (!strcasecmp(key, "goal")) {
        if ((chosen = find_name(value, goal_names, GOALS)) < 0)
            return FAIL(error, EINVAL, "goal must be speed, balanced or space, not '%s'", value);
        policy->goal = (enum goal)chosen;
    } else {
        return FAIL(error, EINVAL, "unknown key '%s'; the keys are level, tolerate, width and goal", key);
    }
    return 0;
}

int file_policy_parse(const char *text, struct file_policy *policy, struct error *error)
{
    static const char separators[] = " ,\t\r\n";
    struct file_policy changed = *policy;
    for (size_t length; *(text += strspn(text, separators)); text += length) {
        char word[POLICY_TEXT_BYTES];
        length = strcspn(text, separators);
        snprintf(word, sizeof word, "%.*s", (int)MIN(length, sizeof word), text);
        char *equals = strchr(word, '=');
        if (!equals)
            return FAIL(error, EINVAL, "expected KEY=VALUE, not '%s'", word);
        *equals = '\0';
        int result = set_key(word, equals + 1, &changed, error);
        if (result != 0)
            return result;
    }
    *policy = changed;
    return 0;
}

void file_policy_format(const struct file_policy *policy, char text[POLICY_TEXT_BYTES])
{
    char width[16] = "auto";
    if (policy->width)
        snprintf(width, sizeof width, "%u", policy->width);
    snprintf(text, POLICY_TEXT_BYTES, "level=%s tolerate=%u width=%s goal=%s", level_choice_names[policy->level],
             policy->tolerate, width, goal_names[policy->goal]);
}
