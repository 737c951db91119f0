/* Random sampling for the p-hub median: draw p hubs, send each node to its nearest, and print
 * each design that is the best so far. hubgrid scores what is printed with its own evaluator.
 *
 *     cc -O2 -o hub-sampling sampling.c
 *     hub-sampling INSTANCE.json SEED SECONDS
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

/* The first `count` numbers after a key. Enough for this file; use a JSON library in earnest. */
static double *numbers(char *json, const char *key, int count) {
    double *values = malloc(count * sizeof *values);
    char *at = strstr(json, key) + strlen(key);
    for (int i = 0; i < count; i++) values[i] = strtod(at + strcspn(at, "-0123456789"), &at);
    return values;
}

int main(int argc, char **argv) {
    FILE *file = argc == 4 ? fopen(argv[1], "rb") : NULL;
    if (!file) return fputs("usage: hub-sampling INSTANCE.json SEED SECONDS\n", stderr), 2;
    fseek(file, 0, SEEK_END);
    long size = ftell(file);
    char *json = calloc(size + 1, 1);
    rewind(file);
    if (!fread(json, 1, size, file)) return 2;

    int n = *numbers(json, "\"n\":", 1), p = *numbers(json, "\"p\":", 1);
    double alpha = *numbers(json, "\"alpha\":", 1), best = 1e308;
    double *w = numbers(json, "\"flow\":", n * n), *d = numbers(json, "\"distance\":", n * n);
    int *node = malloc(n * sizeof(int)), *h = malloc(n * sizeof(int));
    for (int i = 0; i < n; i++) node[i] = i;
    srand(atoi(argv[2]) + 1);

    for (int draw = 0; draw < 200 && clock() < atof(argv[3]) * CLOCKS_PER_SEC; draw++) {
        for (int k = 0; k < p; k++) { /* the first p nodes of a shuffle are the hubs */
            int other = k + rand() % (n - k), kept = node[k];
            node[k] = node[other], node[other] = kept;
        }
        for (int i = 0; i < n; i++) {
            h[i] = node[0];
            for (int k = 1; k < p; k++)
                if (node[k] == i || d[i * n + node[k]] < d[i * n + h[i]]) h[i] = node[k];
        }
        double cost = 0;
        for (int i = 0; i < n; i++)
            for (int j = 0; j < n; j++)
                cost += w[i * n + j] * (d[i * n + h[i]] + alpha * d[h[i] * n + h[j]] + d[h[j] * n + j]);
        if (cost < best) {
            best = cost;
            printf("{\"hub_of\": [%d", h[0]);
            for (int i = 1; i < n; i++) printf(", %d", h[i]);
            puts("]}");
            fflush(stdout); /* or a run that is stopped loses what is still in the buffer */
        }
    }
    return 0;
}
