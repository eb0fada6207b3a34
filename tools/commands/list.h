/* Every command, in the order of the help. COMMAND(x) stands for the `struct command` named x_command. */
COMMAND(trace_score)
COMMAND(trace_mine)
COMMAND(trace_plan)
COMMAND(trace_predict)
