/* An LV2 instrument with a known answer: while a key or the pedal is down, it gives the constant
 * `level` on the left and the pitch bend on the right. Keys 1, 2 and 3 crash, hang and give NaN. */

#include <math.h>
#include <stdint.h>
#include <stdlib.h>

typedef struct {
    const char *uri;
    void *(*instantiate)(const void *, double, const char *, const void *);
    void (*connect)(void *, uint32_t, void *);
    void (*activate)(void *);
    void (*run)(void *, uint32_t);
    void (*deactivate)(void *);
    void (*cleanup)(void *);
    const void *(*extension)(const char *);
} Descriptor;

enum { EVENTS, LEFT, RIGHT, LEVEL, GAIN, PORTS };

typedef struct {
    void *ports[PORTS];
    int keys, pedal, spoilt;
    float bend;
} Probe;

static void *instantiate(const void *descriptor, double rate, const char *path, const void *host) {
    if (getenv("PROBE_CRASHES_AS_IT_LOADS")) abort();
    return calloc(1, sizeof(Probe));
}

static void connect(void *probe, uint32_t port, void *data) { ((Probe *)probe)->ports[port] = data; }

static void play(Probe *probe, const uint8_t *midi) {
    int kind = midi[0] & 0xF0;
    if (kind == 0x90 && midi[1] == 1) abort();
    for (volatile int hangs = kind == 0x90 && midi[1] == 2; hangs;) {}
    if (kind == 0x90 && midi[1] == 3) probe->spoilt = 1;
    if (kind == 0x90) probe->keys++;
    if (kind == 0x80) probe->keys--;
    if (kind == 0xB0 && midi[1] == 64) probe->pedal = midi[2] >= 64;
    if (kind == 0xE0) probe->bend = (midi[1] + 128 * midi[2] - 8192) / 8192.0f;
}

static void run(void *instance, uint32_t frames) {
    Probe *probe = instance;
    const uint8_t *sequence = probe->ports[EVENTS];
    /* A sequence and each of its events have a head of 16 bytes, which holds their size. */
    for (uint32_t at = 16; at < 8 + *(const uint32_t *)sequence;) {
        uint32_t size = *(const uint32_t *)(sequence + at + 8);
        if (size == 3) play(probe, sequence + at + 16);
        at += 16 + (size + 7) / 8 * 8;
    }
    float level = *(float *)probe->ports[LEVEL] * *(float *)probe->ports[GAIN];
    for (uint32_t i = 0; i < frames; i++) {
        ((float *)probe->ports[LEFT])[i] = probe->spoilt ? NAN : (probe->keys || probe->pedal) * level;
        ((float *)probe->ports[RIGHT])[i] = probe->bend;
    }
}

static const void *extension(const char *uri) { return NULL; }

const Descriptor *lv2_descriptor(uint32_t index) {
    static const Descriptor descriptors[] = {
        {"urn:pyonmf:probe", instantiate, connect, NULL, run, NULL, free, extension},
        {"urn:pyonmf:twin", instantiate, connect, NULL, run, NULL, free, extension},
    };
    return index < 2 ? &descriptors[index] : NULL;
}
