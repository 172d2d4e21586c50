/* A stand-in for libhackrf.so.0 with no USB, so that the real SoapyHackRF can run without radios.
 * It follows libhackrf 2022.09: four transfers are in flight, starting to send fills all four at
 * once, and stopping cancels them.
 *
 * The air is a folder. Radio N sends into N-FREQUENCY.cs8, where a sample's place is its time since
 * the epoch, and hears the sum of the others' files on its frequency, plus a little noise. Radio 0
 * does not exist, so a test can put a recording there. All must use one sample rate. N.log lists
 * what was done to radio N, and a lock on it stands for the claim on the USB interface.
 *
 *   HACKRF_AIR         the folder
 *   HACKRF_EPOCH       CLOCK_MONOTONIC at the first sample, in seconds
 *   HACKRF_RADIOS      how many there are (1); their serials are 1, 2, ... in 32 digits
 *   HACKRF_OPENING     seconds that opening takes, for which the radio is claimed
 *   HACKRF_BUSY        seconds after the first try for which opening fails
 *   HACKRF_TURNAROUND  seconds that a change of direction takes
 *   HACKRF_STALL       a count of transfers with a signal; then no more complete, but calls succeed
 *   HACKRF_UNPLUG      the same, and every call fails
 *   HACKRF_BUNCH       if 1, received transfers complete in fours, as on a host that was held up
 */
#define _GNU_SOURCE
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <time.h>
#include <unistd.h>

enum { BYTES = 262144, SAMPLES = BYTES / 2, IN_FLIGHT = 4, NOISE_BYTES = 4 * BYTES };
enum { OK = 0, STREAMING = 1, INVALID = -2, NOT_FOUND = -5, USB_ERROR = -1000, STOPPED = -1003 };
typedef enum { OFF, RX, TX } Mode;

/* These two have the layouts of hackrf_transfer and hackrf_device_list_t. */
typedef struct {
    void *radio;
    int8_t *bytes;
    int capacity, length;
    void *rx_context, *tx_context;
} Transfer;
typedef struct {
    void *unused[3];
    int count;
} List;
typedef int (*Callback)(Transfer *);

typedef struct {
    int number, log, air;
    double rate;
    uint64_t frequency;
    Mode mode, last_mode;
    Callback callback;
    void *context;
    pthread_t thread;
    pthread_mutex_t mutex;
    pthread_cond_t wake;
    bool stopping;
    int64_t first;          /* The place on the air of the stream's first sample. */
    bool loud[IN_FLIGHT];   /* Which transfers in flight hold a signal. */
    int8_t bytes[BYTES], heard[BYTES];
} Radio;

static atomic_int moved; /* Completed transfers that held a signal. */
static int8_t noise[NOISE_BYTES + BYTES];

static double setting(const char *name, double usual) {
    const char *text = getenv(name);
    return text ? atof(text) : usual;
}

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec - setting("HACKRF_EPOCH", 0);
}

static bool unplugged(void) { return moved >= setting("HACKRF_UNPLUG", INT_MAX); }
static bool stalled(void) { return unplugged() || moved >= setting("HACKRF_STALL", INT_MAX); }

static int note(Radio *radio, const char *what, double value) {
    if (unplugged()) return USB_ERROR;
    dprintf(radio->log, "%.4f %s %.0f\n", now(), what, value);
    return OK;
}

/* ---- Streams ---- */

static int open_air(int number, uint64_t frequency, int flags) {
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/%d-%" PRIu64 ".cs8", getenv("HACKRF_AIR"), number, frequency);
    return open(path, flags | O_CLOEXEC, 0644);
}

static int64_t place(const Radio *radio, int64_t index) { return radio->first + index * SAMPLES; }

/* Returns false if the stream is stopped first. */
static bool wait_until(Radio *radio, double seconds) {
    seconds += setting("HACKRF_EPOCH", 0);
    struct timespec end = {(time_t)seconds, (long)(1e9 * (seconds - (time_t)seconds))};
    pthread_mutex_lock(&radio->mutex);
    while (!radio->stopping &&
           pthread_cond_clockwait(&radio->wake, &radio->mutex, CLOCK_MONOTONIC, &end) == 0) {}
    bool running = !radio->stopping;
    pthread_mutex_unlock(&radio->mutex);
    return running;
}

static bool call_back(Radio *radio) {
    Transfer transfer = {radio, radio->bytes, BYTES, BYTES, radio->context, radio->context};
    return radio->callback(&transfer) == 0;
}

/* A transfer goes into the file ahead of its time, so that a late thread here harms no listener. */
static bool submit(Radio *radio, int64_t index) {
    if (!call_back(radio)) return false;
    bool loud = radio->bytes[0] || memcmp(radio->bytes, radio->bytes + 1, BYTES - 1);
    radio->loud[index % IN_FLIGHT] = loud;
    if (loud && pwrite(radio->air, radio->bytes, BYTES, 2 * place(radio, index)) != BYTES) abort();
    return true;
}

static void *transmit(void *argument) {
    Radio *radio = argument;
    int64_t done = 0;
    while (!stalled() && wait_until(radio, place(radio, done + 1) / radio->rate)) {
        moved += radio->loud[done % IN_FLIGHT];
        if (!submit(radio, done++ + IN_FLIGHT)) break;
    }
    /* Whatever is still in flight never leaves. */
    int64_t end = stalled() ? place(radio, done) : (int64_t)(now() * radio->rate);
    if (ftruncate(radio->air, 2 * end) != 0) abort();
    return NULL;
}

static void listen_to(Radio *radio, int64_t index) {
    /* No two transfers have the same noise, so one that is delivered twice can be known. */
    memcpy(radio->bytes, noise + 2 * (moved * 7919L % (NOISE_BYTES / 2)), BYTES);
    for (int other = 0; other <= setting("HACKRF_RADIOS", 1); other++) {
        int air = other == radio->number ? -1 : open_air(other, radio->frequency, O_RDONLY);
        if (air < 0) continue;
        ssize_t count = pread(air, radio->heard, BYTES, 2 * place(radio, index));
        for (ssize_t i = 0; i < count; i++) {
            int sum = radio->bytes[i] + radio->heard[i];
            radio->bytes[i] = sum > 127 ? 127 : sum < -128 ? -128 : sum;
        }
        close(air);
    }
}

static void *receive(void *argument) {
    Radio *radio = argument;
    int bunch = setting("HACKRF_BUNCH", 0) ? IN_FLIGHT : 1;
    double earliest = 0;
    for (int64_t index = 0; !stalled(); index++, moved++) {
        double due = place(radio, (index / bunch + 1) * bunch) / radio->rate;
        if (!wait_until(radio, due > earliest ? due : earliest)) break;
        listen_to(radio, index);
        if (!call_back(radio)) break;
        /* SoapyHackRF mishandles transfers that come close together. Unless that is asked for, a
         * late thread catches up gently, so that a busy machine does not decide a test. */
        earliest = now() + (bunch > 1 ? 1e-5 * (index % 13) : 0.5 * SAMPLES / radio->rate);
    }
    return NULL;
}

static int stop(Radio *radio) {
    if (radio->mode != OFF) {
        pthread_mutex_lock(&radio->mutex);
        radio->stopping = true;
        pthread_cond_signal(&radio->wake);
        pthread_mutex_unlock(&radio->mutex);
        pthread_join(radio->thread, NULL);
        if (radio->mode == TX) close(radio->air);
        note(radio, "amp", 0); /* The firmware does this whenever it goes idle. */
    }
    radio->mode = OFF;
    return note(radio, "mode", OFF);
}

static int start(Radio *radio, Mode mode, Callback callback, void *context) {
    if (unplugged() || radio->mode != OFF || radio->rate <= 0) return USB_ERROR;
    if (radio->last_mode != OFF && radio->last_mode != mode)
        usleep(1e6 * setting("HACKRF_TURNAROUND", 0));
    radio->mode = radio->last_mode = mode;
    radio->callback = callback;
    radio->context = context;
    radio->stopping = false;
    radio->first = now() * radio->rate;
    note(radio, "mode", mode);
    if (mode == TX) {
        radio->air = open_air(radio->number, radio->frequency, O_WRONLY | O_CREAT);
        for (int index = 0; index < IN_FLIGHT; index++) submit(radio, index);
    }
    if (pthread_create(&radio->thread, NULL, mode == TX ? transmit : receive, radio) != 0) abort();
    return OK;
}

int hackrf_start_rx(Radio *radio, Callback call, void *own) { return start(radio, RX, call, own); }
int hackrf_start_tx(Radio *radio, Callback call, void *own) { return start(radio, TX, call, own); }
int hackrf_stop_rx(Radio *radio) { return stop(radio); }
int hackrf_stop_tx(Radio *radio) { return stop(radio); }
int hackrf_is_streaming(Radio *radio) {
    return radio->mode != OFF && !unplugged() ? STREAMING : STOPPED;
}

/* ---- Finding and opening ---- */

__attribute__((constructor)) static void make_noise(void) {
    unsigned seed = getpid();
    for (size_t i = 0; i < sizeof noise; i++) noise[i] = rand_r(&seed) % 3 - 1;
}

static int open_radio(int number, Radio **opened) {
    static double first_try = -1;
    if (first_try < 0) first_try = now();
    if (unplugged() || number < 1 || number > setting("HACKRF_RADIOS", 1)) return NOT_FOUND;
    if (now() < first_try + setting("HACKRF_BUSY", 0)) return USB_ERROR;
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/%d.log", getenv("HACKRF_AIR"), number);
    int log = open(path, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0644);
    if (flock(log, LOCK_EX | LOCK_NB) != 0) {
        close(log);
        return USB_ERROR;
    }
    usleep(1e6 * setting("HACKRF_OPENING", 0));
    Radio *radio = *opened = calloc(1, sizeof *radio);
    radio->number = number;
    radio->log = log;
    pthread_mutex_init(&radio->mutex, NULL);
    pthread_cond_init(&radio->wake, NULL);
    return OK;
}

int hackrf_init(void) { return OK; }
int hackrf_exit(void) { return OK; }

List *hackrf_device_list(void) {
    List *list = calloc(1, sizeof *list);
    list->count = unplugged() ? 0 : setting("HACKRF_RADIOS", 1);
    return list;
}

void hackrf_device_list_free(List *list) { free(list); }
int hackrf_device_list_open(List *list, int i, Radio **radio) { return open_radio(i + 1, radio); }
int hackrf_open_by_serial(const char *serial, Radio **radio) {
    return open_radio(strtol(serial, NULL, 16), radio);
}

int hackrf_close(Radio *radio) {
    int result = stop(radio);
    close(radio->log);
    free(radio);
    return result;
}

const char *hackrf_error_name(int error) { return error == NOT_FOUND ? "not found" : "USB error"; }
const char *hackrf_board_id_name(int id) { return "HackRF One"; }
int hackrf_board_id_read(Radio *radio, uint8_t *id) { return *id = 2, OK; }
int hackrf_si5351c_read(Radio *radio, uint16_t at, uint16_t *value) { return *value = 0x51, OK; }
int hackrf_version_string_read(Radio *radio, char *text, uint8_t size) {
    return snprintf(text, size, "stand-in"), OK;
}

/* Two words of part number, and four of serial. */
int hackrf_board_partid_serialno_read(Radio *radio, uint32_t words[6]) {
    memset(words, 0, 6 * sizeof *words);
    words[5] = radio->number;
    return OK;
}

/* ---- Settings. Gains and filters are noted, and do not change the samples. ---- */

int hackrf_set_freq(Radio *radio, uint64_t hz) {
    return note(radio, "freq", radio->frequency = hz);
}
int hackrf_set_sample_rate(Radio *radio, double hz) {
    return note(radio, "rate", radio->rate = hz);
}
int hackrf_set_amp_enable(Radio *radio, uint8_t on) { return note(radio, "amp", on); }
int hackrf_set_antenna_enable(Radio *radio, uint8_t on) { return note(radio, "bias", on); }
int hackrf_set_lna_gain(Radio *radio, uint32_t db) {
    return db > 40 ? INVALID : note(radio, "lna", db / 8 * 8);
}
int hackrf_set_vga_gain(Radio *radio, uint32_t db) {
    return db > 62 ? INVALID : note(radio, "vga", db / 2 * 2);
}
int hackrf_set_txvga_gain(Radio *radio, uint32_t db) {
    return db > 47 ? INVALID : note(radio, "txvga", db);
}
int hackrf_set_baseband_filter_bandwidth(Radio *radio, uint32_t hz) {
    return note(radio, "filter", hz);
}

/* The widest filter that is no wider than this, or else the narrowest. */
uint32_t hackrf_compute_baseband_filter_bw(uint32_t hz) {
    static const double mhz[] = {1.75, 2.5, 3.5, 5, 5.5, 6, 7, 8, 9, 10, 12, 14, 15, 20, 24, 28};
    int i = sizeof mhz / sizeof *mhz - 1;
    while (i > 0 && 1e6 * mhz[i] > hz) i--;
    return 1e6 * mhz[i];
}
uint32_t hackrf_compute_baseband_filter_bw_round_down_lt(uint32_t hz) {
    return hackrf_compute_baseband_filter_bw(hz - 1);
}
