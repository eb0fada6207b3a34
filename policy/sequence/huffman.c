#include "policy/sequence/huffman.h"

#include "policy/util/array.h"

struct huffman_node *huffman_build(const struct token *tokens, uint32_t count)
{
    struct huffman_node *nodes = array_new(2 * (size_t)count - 1, sizeof *nodes);
    if (!nodes)
        return NULL;
    for (uint32_t leaf = 0; leaf < count; leaf++)
        nodes[leaf] = (struct huffman_node){.count = tokens[leaf].count, .parent = NO_ID};
    /* The leaves are sorted and forks are made in rising order, so the rarest node heads one of two queues. */
    uint32_t leaves_left = count, rarest_fork = count;
    for (uint32_t fork = count; fork < 2 * count - 1; fork++) {
        nodes[fork].parent = NO_ID;
        for (int side = 0; side < 2; side++) {
            bool leaf =
                leaves_left && (rarest_fork == fork || nodes[leaves_left - 1].count <= nodes[rarest_fork].count);
            struct huffman_node *child = &nodes[leaf ? --leaves_left : rarest_fork++];
            child->parent = fork;
            child->is_right = side;
            nodes[fork].count += child->count;
        }
    }
    return nodes;
}
