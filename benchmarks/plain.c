/* The papers' pseudo-code as a careful researcher would write it: one thread, int32 weights,
 * int8 states and afferent lists. Finished units are skipped, and recall, a load and a level each
 * stop as soon as their outcome is known. The random streams are the engine's, so the results
 * can be checked equal. Rules with real weights learn in doubles, and recall in the engine's
 * 64-bit fixed point. */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

typedef struct {
    int64_t units;
    const int64_t *offsets;
    const int32_t *sources;
    const int64_t *reverse; /* each connection's partner, or -1: a spare place before the weights */
    int32_t *weights;
    int64_t width;       /* of a pattern: one more than the units, if a last is always on */
    const int8_t *signs; /* under Dale's law */
    double *reals;       /* in place of the weights, in training */
    const int64_t *wide; /* in place of the weights, in recall */
    const int64_t *biases;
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

static inline void shuffle(int32_t *order, int count, uint64_t stream) {
    for (int place = 0; place < count; place++) {
        int other = below(stream, place, place + 1);
        order[place] = order[other];
        order[other] = place;
    }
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
    if (net->signs)
        for (int64_t e = net->offsets[unit], end = net->offsets[unit + 1]; e < end; e++)
            weights[e] *= weights[e] * net->signs[sources[e]] > 0;
}

static inline void learn_both_ways(const Network *net, int unit, const int8_t *pattern) {
    learn(net, unit, pattern);
    for (int64_t e = net->offsets[unit]; e < net->offsets[unit + 1]; e++)
        net->weights[net->reverse[e]] = net->weights[e];
}

/* The first pattern of the lowest aligned field, or -1 if all reach the margin. */
static inline int weakest(const Network *net, int unit, const int8_t *patterns, int load,
                          int margin) {
    int found = -1, lowest = margin;
    for (int p = 0; p < load; p++) {
        const int8_t *pattern = patterns + p * net->width;
        int aligned = field(net, unit, pattern) * pattern[unit];
        if (aligned < lowest) found = p, lowest = aligned;
    }
    return found;
}

/* Units are independent, so each is trained to the end while its row is in cache. */
int train_ll(const Network *net, const int8_t *patterns, int load, int margin, int cap) {
    int most = 0;
    for (int unit = 0; unit < net->units; unit++)
        for (int epoch = 1, changed = 1; changed && epoch <= cap; epoch++) {
            changed = 0;
            for (int p = 0; p < load; p++) {
                const int8_t *pattern = patterns + p * net->width;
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
            int p = weakest(net, unit, patterns, load, margin);
            if (p < 0) break;
            learn(net, unit, patterns + p * net->width);
            if (pass > most) most = pass;
        }
    return most;
}

int train_sll(const Network *net, const int8_t *patterns, int load, int margin, int cap) {
    for (int epoch = 0; epoch < cap; epoch++) {
        int changed = 0;
        for (int p = 0; p < load; p++) {
            const int8_t *pattern = patterns + p * net->width;
            for (int unit = 0; unit < net->units; unit++)
                if (field(net, unit, pattern) * pattern[unit] < margin) {
                    learn_both_ways(net, unit, pattern);
                    changed = 1;
                }
        }
        if (!changed) return epoch;
    }
    return cap;
}

int train_skm(const Network *net, const int8_t *patterns, int load, int margin, int cap) {
    for (int pass = 0; pass < cap; pass++) {
        int changed = 0;
        for (int unit = 0; unit < net->units; unit++) {
            int p = weakest(net, unit, patterns, load, margin);
            if (p >= 0) learn_both_ways(net, unit, patterns + p * net->width), changed = 1;
        }
        if (!changed) return pass;
    }
    return cap;
}

static inline int dot(const int8_t *first, const int8_t *second, int length) {
    int sum = 0;
    for (int i = 0; i < length; i++) sum += first[i] * second[i];
    return sum;
}

static void transpose(const int8_t *restrict from, int rows, int columns, int8_t *restrict to) {
    for (int column = 0; column < columns; column++)
        for (int row = 0; row < rows; row++) to[column * rows + row] = from[row * columns + column];
}

void train_hebb(const Network *net, const int8_t *patterns, int load) {
    int8_t *by_unit = malloc(net->width * load);
    transpose(patterns, load, net->width, by_unit);
    for (int unit = 0; unit < net->units; unit++)
        for (int64_t e = net->offsets[unit], end = net->offsets[unit + 1]; e < end; e++)
            net->weights[e] = dot(by_unit + unit * load, by_unit + net->sources[e] * load, load);
    free(by_unit);
}

/* At the rate 1/N. Partners take equal steps, so a connection's own weight stands for both. */
void train_storkey(const Network *net, const int8_t *patterns, int load) {
    double *fields = calloc(net->width, sizeof *fields), *weights = net->reals;
    double rate = 1.0 / net->units;
    for (int p = 0; p < load; p++) {
        const int8_t *pattern = patterns + p * net->width;
        for (int unit = 0; unit < net->units; unit++) {
            double sum = 0;
            for (int64_t e = net->offsets[unit], end = net->offsets[unit + 1]; e < end; e++)
                sum += weights[e] * pattern[net->sources[e]];
            fields[unit] = sum;
        }
        for (int unit = 0; unit < net->units; unit++) {
            double own = pattern[unit], lack = own - fields[unit];
            for (int64_t e = net->offsets[unit], end = net->offsets[unit + 1]; e < end; e++) {
                int source = net->sources[e];
                double kept = weights[e] * (1 + (net->reverse[e] >= 0));
                weights[e] += rate * (lack * pattern[source] - own * fields[source] + kept);
            }
        }
    }
    free(fields);
}

/* Cholesky's U'DU of the rows' overlaps, with a ridge for singular ones. Returns the least pivot. */
static double factorise(const int8_t *rows, int size, int length, double *table) {
    for (int i = 0; i < size; i++)
        for (int j = i; j < size; j++)
            table[i * size + j] = dot(rows + i * length, rows + j * length, length) + 1e-8 * (i == j);
    double least = INFINITY;
    for (int i = 0; i < size; i++) {
        const double *top = table + i * size;
        least = fmin(least, top[i]);
        for (int j = i + 1; j < size; j++) {
            double factor = top[j] / top[i], *restrict row = table + j * size;
            for (int column = j; column < size; column++) row[column] -= factor * top[column];
        }
    }
    return least;
}

static void solve(const double *table, int size, double *restrict x) {
    for (int i = 0; i < size; i++) {
        double factor = x[i] / table[i * size + i];
        for (int j = i + 1; j < size; j++) x[j] -= factor * table[i * size + j];
    }
    for (int i = size - 1; i >= 0; i--) {
        for (int j = i + 1; j < size; j++) x[i] -= table[i * size + j] * x[j];
        x[i] /= table[i * size + i];
    }
}

/* Add the rows to `sum`, each times its amount. */
static void combine(const int8_t *rows, int count, int length, const double *amounts,
                    double *restrict sum) {
    for (int row = 0; row < count; row++)
        for (int i = 0; i < length; i++) sum[i] += amounts[row] * rows[row * length + i];
}

/* In a full network one projection serves every unit. Returns whether it was well conditioned. */
static int project(const Network *net, const int8_t *patterns, int load, double *table) {
    if (factorise(patterns, load, net->width, table) < 1) return 0;
    for (int unit = 0; unit < net->units; unit++) {
        double amounts[load], row[net->width];
        for (int p = 0; p < load; p++) amounts[p] = patterns[p * net->width + unit];
        solve(table, load, amounts);
        memset(row, 0, sizeof row);
        combine(patterns, load, net->width, amounts, row);
        if (row[unit] > 0.999) return 0;
        double scale = 1 / (1 - row[unit]);
        for (int64_t e = net->offsets[unit]; e < net->offsets[unit + 1]; e++)
            net->reals[e] = row[net->sources[e]] * scale;
    }
    return 1;
}

/* One unit, over the patterns or its afferents, whichever are fewer. Where the system is nearly
 * singular, further rounds on the error take out what the ridge has changed. */
static void least_squares(const int8_t *by_slot, const int8_t *own, int degree, int load,
                          int8_t *by_pattern, double *table, double *weights) {
    transpose(by_slot, degree, load, by_pattern);
    double pivot = load <= degree ? factorise(by_pattern, load, degree, table)
                                  : factorise(by_slot, degree, load, table);
    for (int slot = 0; slot < degree; slot++) weights[slot] = 0;
    for (int round = 0; round < (pivot < 1 ? 4 : 1); round++) {
        double errors[load], step[degree];
        for (int p = 0; p < load; p++) errors[p] = -own[p];
        if (round) combine(by_slot, degree, load, weights, errors);
        if (load <= degree) solve(table, load, errors);
        memset(step, 0, sizeof step);
        combine(by_pattern, load, degree, errors, step);
        if (load > degree) solve(table, degree, step);
        for (int slot = 0; slot < degree; slot++) weights[slot] -= step[slot];
    }
}

void train_pseudoinverse(const Network *net, const int8_t *patterns, int load) {
    int64_t size = net->width * load;
    int8_t *by_unit = malloc(size), *by_slot = malloc(size), *by_pattern = malloc(size);
    double *table = malloc(sizeof *table * load * load);
    int is_full = net->offsets[net->units] == net->units * (net->width - 1);
    if (!is_full || !project(net, patterns, load, table)) {
        transpose(patterns, load, net->width, by_unit);
        for (int unit = 0; unit < net->units; unit++) {
            int64_t first = net->offsets[unit], degree = net->offsets[unit + 1] - first;
            for (int slot = 0; slot < degree; slot++)
                memcpy(by_slot + slot * load, by_unit + net->sources[first + slot] * load, load);
            least_squares(by_slot, by_unit + unit * load, degree, load, by_pattern, table,
                          net->reals + first);
        }
    }
    free(by_unit), free(by_slot), free(by_pattern), free(table);
}

/* Mark `count` of the places at random. */
void choose(int8_t *chosen, int places, int count, uint64_t key) {
    int32_t *order = calloc(places, sizeof *order);
    shuffle(order, places, draw(key, 0));
    for (int place = 0; place < places; place++) chosen[place] = order[place] < count;
    free(order);
}

/* Cut `count` connections, or pairs, and close up the weights. */
void lesion(const Network *net, int count, int in_pairs, uint64_t key, int64_t *offsets,
            int32_t *sources) {
    int64_t total = net->offsets[net->units], next = 0, left = 0;
    int places = total >> in_pairs;
    int8_t *chosen = malloc(places), *cut = calloc(total, 1);
    choose(chosen, places, count, key);
    for (int unit = 0; unit < net->units; unit++) {
        for (int64_t e = net->offsets[unit]; e < net->offsets[unit + 1]; e++) {
            if (!in_pairs) cut[e] = chosen[next++];
            else if (e < net->reverse[e]) cut[e] = cut[net->reverse[e]] = chosen[next++];
            sources[left] = net->sources[e];
            if (net->reals) net->reals[left] = net->reals[e];
            else net->weights[left] = net->weights[e];
            left += !cut[e];
        }
        offsets[unit + 1] = left;
    }
    free(chosen), free(cut);
}

/* Returns whether the state came to rest. */
static int settle(const Network *net, int8_t *state, uint64_t key, int32_t *order) {
    for (int sweep = 0; sweep < 100; sweep++) {
        shuffle(order, net->units, draw(key, sweep));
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

/* With any bias. In fixed point, a field within one step for each afferent is zero. */
static inline int64_t any_field(const Network *net, int unit, const int8_t *state, int rounds) {
    int64_t sum = net->biases ? net->biases[unit] : 0;
    if (!net->wide) return sum + field(net, unit, state);
    int64_t first = net->offsets[unit], end = net->offsets[unit + 1];
    for (int64_t e = first; e < end; e++) sum += net->wide[e] * state[net->sources[e]];
    return rounds && llabs(sum) <= end - first ? 0 : sum;
}

/* `recall` with fixed point, biases, and bits that are `known` (or NULL). */
void recall_async(const Network *net, int8_t *states, int count, uint64_t key,
                  const int8_t *known) {
    int32_t *order = calloc(net->units, sizeof *order);
    for (int64_t start = 0; start < count * net->units; start += net->units)
        for (int sweep = 0, changed = 1; changed && sweep < 100; sweep++) {
            int8_t *state = states + start;
            shuffle(order, net->units, draw(key, sweep));
            changed = 0;
            for (int turn = 0; turn < net->units; turn++) {
                int unit = order[turn];
                if (known && known[start + unit]) continue;
                if (any_field(net, unit, state, 1) * state[unit] < 0) state[unit] *= -1, changed = 1;
            }
        }
    free(order);
}

/* It stops at rest or in a two-cycle. */
void recall_sync(const Network *net, int8_t *states, int count) {
    int units = net->units;
    int8_t *last = malloc(units), *earlier = malloc(units);
    for (int8_t *state = states; count--; state += units)
        for (int sweep = 0; sweep < 100; sweep++) {
            int8_t *spare = earlier;
            earlier = last, last = memcpy(spare, state, units);
            for (int unit = 0; unit < units; unit++)
                if (any_field(net, unit, last, 1) * last[unit] < 0) state[unit] *= -1;
            if (!memcmp(state, last, units) || (sweep && !memcmp(state, earlier, units))) break;
        }
    free(last), free(earlier);
}

/* log(u / (1 - u)) for a uniform u, in the engine's steps, which every machine rounds alike. */
static inline float logit(uint32_t bits) {
    union { float real; int32_t bits; } odds, root_half = {0.70710678f};
    odds.real = ((int32_t)(bits & INT32_MAX) + 0.5f) / ((int32_t)(~bits & INT32_MAX) + 0.5f);
    int32_t octave = (odds.bits - root_half.bits) >> 23;
    odds.bits -= octave * (1 << 23);
    float x = (odds.real - 1) / (odds.real + 1), square = x * x;
    float series = 2 + square * (2.f / 3 + square * (2.f / 5 + square * (2.f / 7)));
    return octave * 0.69314718f + x * series;
}

/* `spread` is half the temperature, in steps. `totals` sums the last quarter of the sweeps. */
void recall_noisy(const Network *net, int8_t *states, int count, uint64_t key, const float *spread,
                  int32_t *totals) {
    int units = net->units;
    int32_t *order = calloc(units, sizeof *order);
    float *restrict needed = malloc((units + 1) * sizeof *needed);
    for (int probe = 0; probe < count; probe++, states += units, totals += units)
        for (int sweep = 0; sweep < 100; sweep++) {
            uint64_t stream = draw(draw(draw(key, -1), probe), sweep);
            for (int pair = 0; pair < (units + 1) / 2; pair++) {
                uint64_t bits = draw(stream, pair);
                needed[2 * pair] = *spread * logit(bits);
                needed[2 * pair + 1] = *spread * logit(bits >> 32);
            }
            shuffle(order, units, draw(key, sweep));
            for (int turn = 0; turn < units; turn++) {
                int unit = order[turn];
                states[unit] = any_field(net, unit, states, 0) > (double)needed[unit] ? 1 : -1;
            }
            if (sweep >= 75)
                for (int unit = 0; unit < units; unit++) totals[unit] += states[unit];
        }
    free(order), free(needed);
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
