/* The papers' pseudo-code as a careful researcher would write it: one thread, int32 weights,
 * int8 states and afferent lists. Finished units are skipped, and recall, a load and a level each
 * stop as soon as their outcome is known. The random streams are the engine's, so the results
 * can be checked equal. */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

typedef struct {
    int64_t units;
    const int64_t *offsets;
    const int32_t *sources;
    const int64_t *reverse; /* only for sll */
    int32_t *weights;
} Network;

static uint64_t draw(uint64_t key, uint64_t counter) {
    uint64_t bits = key + (counter + 1) * 0x9E3779B97F4A7C15u;
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9u;
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBu;
    return bits ^ (bits >> 31);
}

static int below(uint64_t key, uint64_t counter, int bound) {
    return (int)((int64_t)(draw(key, counter) >> 11) * 0x1p-53 * bound);
}

static inline int32_t field(const Network *net, int unit, const int8_t *restrict state) {
    const int32_t *restrict weights = net->weights, *restrict sources = net->sources;
    int32_t sum = 0;
    for (int64_t e = net->offsets[unit], end = net->offsets[unit + 1]; e < end; e++)
        sum += weights[e] * state[sources[e]];
    return sum;
}

static inline void learn(const Network *net, int unit, const int8_t *restrict pattern) {
    int32_t *restrict weights = net->weights;
    const int32_t *restrict sources = net->sources;
    int own = pattern[unit];
    for (int64_t e = net->offsets[unit], end = net->offsets[unit + 1]; e < end; e++)
        weights[e] += own * pattern[sources[e]];
}

/* Units are independent, so each is trained to the end while its row is in cache. */
int train_ll(const Network *net, const int8_t *patterns, int load, int margin, int cap) {
    int most = 0;
    for (int unit = 0; unit < net->units; unit++)
        for (int epoch = 1, changed = 1; changed && epoch <= cap; epoch++) {
            changed = 0;
            for (int p = 0; p < load; p++) {
                const int8_t *pattern = patterns + p * net->units;
                if (field(net, unit, pattern) * pattern[unit] < margin) {
                    learn(net, unit, pattern);
                    changed = 1;
                }
            }
            if (changed && epoch > most) most = epoch;
        }
    return most;
}

int train_km(const Network *net, const int8_t *patterns, int load, int margin, int cap) {
    int most = 0;
    for (int unit = 0; unit < net->units; unit++)
        for (int pass = 1; pass <= cap; pass++) {
            int weakest = -1, lowest = margin;
            for (int p = 0; p < load; p++) {
                const int8_t *pattern = patterns + p * net->units;
                int aligned = field(net, unit, pattern) * pattern[unit];
                if (aligned < lowest) weakest = p, lowest = aligned;
            }
            if (weakest < 0) break;
            learn(net, unit, patterns + weakest * net->units);
            if (pass > most) most = pass;
        }
    return most;
}

int train_sll(const Network *net, const int8_t *patterns, int load, int margin, int cap) {
    for (int epoch = 0; epoch < cap; epoch++) {
        int changed = 0;
        for (int p = 0; p < load; p++) {
            const int8_t *pattern = patterns + p * net->units;
            for (int unit = 0; unit < net->units; unit++)
                if (field(net, unit, pattern) * pattern[unit] < margin) {
                    learn(net, unit, pattern);
                    for (int64_t e = net->offsets[unit]; e < net->offsets[unit + 1]; e++)
                        net->weights[net->reverse[e]] = net->weights[e];
                    changed = 1;
                }
        }
        if (!changed) return epoch;
    }
    return cap;
}

/* Returns whether the state came to rest. */
static int settle(const Network *net, int8_t *state, uint64_t key, int32_t *order) {
    for (int sweep = 0; sweep < 100; sweep++) {
        uint64_t stream = draw(key, sweep);
        for (int place = 0; place < net->units; place++) {
            int other = below(stream, place, place + 1);
            order[place] = order[other];
            order[other] = place;
        }
        int changed = 0;
        for (int turn = 0; turn < net->units; turn++) {
            int unit = order[turn];
            if (field(net, unit, state) * state[unit] < 0) state[unit] *= -1, changed = 1;
        }
        if (!changed) return 1;
    }
    return 0;
}

void recall(const Network *net, int8_t *states, int count, uint64_t key) {
    int32_t *order = calloc(net->units, sizeof *order);
    for (int probe = 0; probe < count; probe++) settle(net, states + probe * net->units, key, order);
    free(order);
}

static int distance(const int8_t *first, const int8_t *second, int units) {
    int count = 0;
    for (int unit = 0; unit < units; unit++) count += first[unit] != second[unit];
    return count;
}

/* Whether a load passes. With `own_orders`, no two probes share their update orders. */
int restores(const Network *net, int8_t *states, const int8_t *patterns, int load, uint64_t key,
             int own_orders, int64_t wrong_allowed, int must_rest) {
    int32_t *order = calloc(net->units, sizeof *order);
    for (int p = 0; p < load && wrong_allowed >= 0; p++) {
        int8_t *state = states + p * net->units;
        int rested = settle(net, state, own_orders ? draw(~key, p) : key, order);
        wrong_allowed -= distance(state, patterns + p * net->units, net->units);
        wrong_allowed -= must_rest && !rested;
    }
    free(order);
    return wrong_allowed >= 0;
}

/* A copy of `pattern` with exactly `amount` bits redrawn. */
static void damage(const int8_t *pattern, int units, int amount, uint64_t key, int8_t *state) {
    int words = (units + 63) / 64, chance = ((int64_t)amount << 10) / units, count = 0;
    uint64_t chosen[words], choosing = draw(key, 0);
    for (int word = 0; word < words; word++) {
        uint64_t bits = 0;
        for (int digit = 0; digit < 10; digit++) {
            uint64_t coins = draw(choosing, digit * words + word);
            bits = chance >> digit & 1 ? bits | coins : bits & coins;
        }
        chosen[word] = amount == units ? ~0ull : bits;
        if (word == units / 64) chosen[word] &= (1ull << units % 64) - 1;
        count += __builtin_popcountll(chosen[word]);
    }
    for (int counter = 10 * words, too_many = count > amount; count != amount; counter++) {
        int unit = below(choosing, counter, units);
        if ((int)(chosen[unit / 64] >> unit % 64 & 1) == too_many)
            chosen[unit / 64] ^= 1ull << unit % 64, count += too_many ? -1 : 1;
    }
    for (int word = 0; word < words; word++) chosen[word] &= draw(key, word + 1);
    for (int unit = 0; unit < units; unit++)
        state[unit] = pattern[unit] * (1 - 2 * (int)(chosen[unit / 64] >> unit % 64 & 1));
}

static int is_stable(const Network *net, const int8_t *pattern) {
    for (int unit = 0; unit < net->units; unit++)
        if (field(net, unit, pattern) * pattern[unit] < 0) return 0;
    return 1;
}

double radius(const Network *net, const int8_t *patterns, int load, uint64_t probe_key,
              uint64_t key, int own_orders) {
    int units = net->units;
    int32_t *order = calloc(units, sizeof *order);
    int8_t *start = malloc(units), *state = malloc(units);
    double total = 0;
    for (int p = 0; p < load; p++) {
        const int8_t *pattern = patterns + (int64_t)p * units;
        if (!is_stable(net, pattern)) continue;
        for (int level = 0, probe = 0; probe < 50; level++) {
            double sum = 0;
            for (probe = 0; probe < 50; probe++) {
                int number = (p * 101 + level) * 50 + probe, nearest = units;
                int amount = units - (level * units + 50) / 100;
                damage(pattern, units, amount, draw(draw(probe_key, number), 0), start);
                memcpy(state, start, units);
                int rested = settle(net, state, own_orders ? draw(~key, number) : key, order);
                if (!rested || memcmp(state, pattern, units)) break;
                for (int other = 0; other < load; other++) {
                    int apart = distance(start, patterns + (int64_t)other * units, units);
                    if (other != p && apart < nearest) nearest = apart;
                }
                sum += (1 - level / 100.0) * units / fmax(nearest, 1);
            }
            if (probe == 50) total += fmin(1, sum / 50);
        }
    }
    free(order), free(start), free(state);
    return total / load;
}
