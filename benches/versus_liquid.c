/* Times liquid-dsp's ofdmflexframesync on one core: 64 subcarriers and uncoded 16-QAM, back to back in a file.
 *
 * Usage: versus_liquid record FILE SNR_DB; versus_liquid receive FILE
 * The second prints the samples that it read, and the share of the frames that passed their CRC.
 */
#include <complex.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <liquid/liquid.h>

enum { SUBCARRIERS = 64, PREFIX = 8, PAYLOAD = 1500, FRAMES = 3000, BLOCK = 1 << 15 };

static float complex samples[BLOCK];

static void record(FILE *file, float snr_db) {
    ofdmflexframegenprops_s properties = {LIQUID_CRC_32, LIQUID_FEC_NONE, LIQUID_FEC_NONE, LIQUID_MODEM_QAM16};
    ofdmflexframegen sender = ofdmflexframegen_create(SUBCARRIERS, PREFIX, 0, NULL, &properties);
    const float deviation = powf(10, -snr_db / 20) * M_SQRT1_2;
    unsigned char header[8] = {0}, payload[PAYLOAD];
    for (int frame = 0; frame < FRAMES; frame++) {
        for (int i = 0; i < PAYLOAD; i++) payload[i] = rand();
        ofdmflexframegen_assemble(sender, header, payload, PAYLOAD);
        for (int is_last = 0; !is_last;) {
            is_last = ofdmflexframegen_write(sender, samples, SUBCARRIERS + PREFIX);
            for (int i = 0; i < SUBCARRIERS + PREFIX; i++) samples[i] += deviation * (randnf() + I * randnf());
            fwrite(samples, sizeof *samples, SUBCARRIERS + PREFIX, file);
        }
    }
    ofdmflexframegen_destroy(sender);
}

static int count(unsigned char *header, int has_header, unsigned char *payload, unsigned length, int is_valid,
                 framesyncstats_s statistics, void *valid) {
    *(int *)valid += is_valid;
    return 0;
}

static void receive(FILE *file) {
    int valid = 0;
    size_t total = 0;
    ofdmflexframesync receiver = ofdmflexframesync_create(SUBCARRIERS, PREFIX, 0, NULL, count, &valid);
    for (size_t read; (read = fread(samples, sizeof *samples, BLOCK, file)) > 0; total += read)
        ofdmflexframesync_execute(receiver, samples, read);
    ofdmflexframesync_destroy(receiver);
    printf("%zu %f\n", total, (double)valid / FRAMES);
}

int main(int count, char **words) {
    const int records = count == 4 && !strcmp(words[1], "record");
    FILE *file = records || count == 3 ? fopen(words[2], records ? "wb" : "rb") : NULL;
    if (!file) {
        fputs("usage: versus_liquid record FILE SNR_DB; versus_liquid receive FILE\n", stderr);
        return 2;
    }
    records ? record(file, atof(words[3])) : receive(file);
    return fclose(file) != 0;
}
