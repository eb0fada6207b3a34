/* Every miner, the default first. MINER(x) stands for the `struct miner_kind` named x_miner. */
MINER(sequential)
MINER(np)
MINER(nnp)
MINER(knn)
MINER(clique)
MINER(bag_of_edges)
