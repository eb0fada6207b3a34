/* What a user may ask for a file's data, and its text form, such as "level=raid10 tolerate=1". Pure. */
#pragma once

#include "raid/util/error.h"

#include <stdint.h>

#define POLICY_XATTR "user.adaptfs.policy"
enum { POLICY_TEXT_BYTES = 64 };

enum level_choice { CHOOSE_AUTO, CHOOSE_RAID6, CHOOSE_RAID10, LEVEL_CHOICES };
enum goal { GOAL_BALANCED, GOAL_SPEED, GOAL_SPACE, GOALS };

struct file_policy {
    enum level_choice level;
    unsigned tolerate;
    unsigned width; /* 0: as suits the number of drives */
    enum goal goal;
};

extern const char *const level_choice_names[LEVEL_CHOICES];
extern const char *const goal_names[GOALS];

/* Changes the keys that the text names, in any letter case, separated by spaces or commas. */
int file_policy_parse(const char *text, struct file_policy *policy, struct error *error);
void file_policy_format(const struct file_policy *policy, char text[POLICY_TEXT_BYTES]);
