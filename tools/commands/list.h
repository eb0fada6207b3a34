/* Every command, in the order of the help. COMMAND(x) stands for the `struct command` named x_command. */
COMMAND(trace_score)
