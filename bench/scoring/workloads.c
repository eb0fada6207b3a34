#include "bench/scoring/workloads.h"

const struct workload workloads[WORKLOADS] = {
    {"A", 1, {{25, 25, 25, 25}, {25, 25, 25, 25}}},   {"B1", 8, {{10, 10, 40, 40}, {10, 10, 40, 40}}},
    {"B2", 32, {{10, 10, 40, 40}, {10, 10, 40, 40}}}, {"C1", 8, {{40, 40, 10, 10}, {40, 40, 10, 10}}},
    {"C2", 32, {{40, 40, 10, 10}, {40, 40, 10, 10}}}, {"regions", 1, {{100, 0, 0, 0}, {0, 0, 0, 100}}},
};

static struct burst start_burst(struct generator *generator)
{
    uint64_t stripe = random_below(&generator->random, generator->stripes);
    const unsigned *percent = generator->workload->percent[stripe >= generator->stripes / 2];
    unsigned chunks = 1;
    for (unsigned draw = random_below(&generator->random, 100); draw >= percent[chunks - 1]; chunks++)
        draw -= percent[chunks - 1];
    uint64_t first_chunk = stripe * MODEL_WIDTH + random_below(&generator->random, MODEL_WIDTH - chunks + 1);
    return (struct burst){{first_chunk * MODEL_CHUNK_BYTES, chunks * MODEL_CHUNK_BYTES},
                          generator->workload->burst_writes};
}

struct file_write next_write(struct generator *generator)
{
    struct burst *burst = &generator->bursts[random_below(&generator->random, INTERLEAVED_BURSTS)];
    if (burst->writes_left == 0)
        *burst = start_burst(generator);
    burst->writes_left--;
    return burst->write;
}

int replay_workload(struct generator generator, uint64_t writes, struct cost_model *model)
{
    int error = 0;
    for (uint64_t i = 0; !error && i < writes; i++) {
        struct file_write write = next_write(&generator);
        error = cost_model_write(model, 0, write.offset, write.length);
    }
    return error;
}
