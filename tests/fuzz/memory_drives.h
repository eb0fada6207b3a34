/* Drives d0 to d5 in memory, in the place of raid/drive/. For one thread. */
#pragma once

/* Remembers what the drives hold, and goes back to that. */
void memory_drives_save(void);
void memory_drives_restore(void);
