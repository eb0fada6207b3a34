/* Every miner, the default first. MINER(x) stands for the `struct miner_kind` named x_miner. */
MINER(sequential)
