/* A VST3 instrument with a known answer: while a key is down, it gives the constant `level` on both
 * sides. Its state is that one double. The interfaces are plain tables of functions, as on Linux. */

#include <stdint.h>
#include <stdlib.h>
#include <string.h>

typedef int32_t Result;
typedef struct { void **table; } Object;
enum { OK, NO, NO_INTERFACE = -1 };
enum { AUDIO, EVENTS };
enum { INPUT, OUTPUT };

#define CALL(object, slot, type, ...) ((type (*)())(object)->table[slot])(object, ##__VA_ARGS__)

static double level = 0.5;
static int keys;
static Object component, processor, controller;

/* An identifier is four big-endian words, of which the first tells those apart that matter here. */
static uint32_t first_word(const uint8_t *id) {
    return (uint32_t)id[0] << 24 | id[1] << 16 | id[2] << 8 | id[3];
}

static void widen(int16_t *target, const char *text) {
    while ((*target++ = *text++)) {}
}

static Result ok(void) { return OK; }
static Result no(void) { return NO; }
static int32_t one(void) { return 1; }
static void *nothing(void) { return NULL; }

static Result query(Object *self, const uint8_t *id, Object **found) {
    switch (first_word(id)) {
    case 0x00000000: /* FUnknown */
    case 0x22888DDB: /* IPluginBase */
    case 0xE831FF31: *found = &component; return OK;
    case 0x42043F99: *found = &processor; return OK;
    case 0xDCD7BBE3: *found = &controller; return OK;
    default: *found = NULL; return NO_INTERFACE;
    }
}

/* IComponent */

typedef struct { int32_t media, direction, channels; int16_t name[128]; int32_t kind, flags; } Bus;

static int32_t count_buses(Object *self, int32_t media, int32_t direction) {
    return media == AUDIO ? direction == OUTPUT : direction == INPUT;
}

static Result describe_bus(Object *self, int32_t media, int32_t direction, int32_t n, Bus *bus) {
    *bus = (Bus){media, direction, media == AUDIO ? 2 : 16, {'B'}, 0, 1};
    return n < count_buses(self, media, direction) ? OK : NO;
}

static Result read_state(Object *self, Object *stream) {
    return CALL(stream, 3, Result, &level, 8, NULL);
}

static Result write_state(Object *self, Object *stream) {
    return CALL(stream, 4, Result, &level, 8, NULL);
}

/* IAudioProcessor */

typedef struct { int32_t channels; uint64_t silence; float **samples; } Buffers;
typedef struct { int32_t bus, offset; double quarter; uint16_t flags, kind; double data[4]; } Event;
typedef struct {
    int32_t mode, sample_size, frames, input_count, output_count;
    Buffers *inputs, *outputs;
    Object *changes, *own_changes, *events;
} Block;

static Result arrangement(Object *self, int32_t direction, int32_t n, uint64_t *speakers) {
    *speakers = 3;
    return OK;
}

static Result takes_size(Object *self, int32_t size) { return size == 0 ? OK : NO; }

static Result process(Object *self, Block *block) {
    if (block->changes && CALL(block->changes, 3, int32_t) > 0) {
        Object *queue = CALL(block->changes, 4, Object *, 0);
        int32_t offset, points = CALL(queue, 4, int32_t);
        CALL(queue, 5, Result, points - 1, &offset, &level);
    }
    for (int32_t n = 0; block->events && n < CALL(block->events, 3, int32_t); n++) {
        Event event;
        CALL(block->events, 4, Result, n, &event);
        keys += (event.kind == 0) - (event.kind == 1);
    }
    for (int side = 0; block->output_count && side < block->outputs->channels; side++)
        for (int32_t i = 0; i < block->frames; i++)
            block->outputs->samples[side][i] = keys > 0 ? level : 0;
    return OK;
}

/* IEditController */

typedef struct {
    uint32_t id;
    int16_t title[128], short_title[128], unit[128];
    int32_t steps;
    double usual;
    int32_t group, flags;
} Parameter;

static Result describe_parameter(Object *self, int32_t n, Parameter *parameter) {
    *parameter = (Parameter){.id = 7, .usual = 0.5, .flags = 1};
    widen(parameter->title, "DC Level");
    return n == 0 ? OK : NO;
}

static Result to_text(Object *self, uint32_t id, double value, int16_t *text) {
    widen(text, value < 0.5 ? "low" : "high");
    return OK;
}

static double unchanged(Object *self, uint32_t id, double value) { return value; }
static double get_level(void) { return level; }

/* IPluginFactory2 */

typedef struct {
    char id[16];
    int32_t instances;
    char category[32], name[64];
} Class;
typedef struct {
    Class class;
    uint32_t flags;
    char kinds[128], vendor[64], version[64], sdk[64];
} FullClass;

static const Class the_class = {"pyonmf-vst3probe", INT32_MAX, "Audio Module Class", "Probe"};

static Result query_factory(Object *self, const uint8_t *id, Object **found) {
    uint32_t word = first_word(id);
    *found = word == 0 || word == 0x7A4D811C || word == 0x0007B650 ? self : NULL;
    return *found ? OK : NO_INTERFACE;
}

static Result describe_factory(Object *self, char *info) {
    memset(info, 0, 64 + 256 + 128 + 4);
    return OK;
}

static Result describe_class(Object *self, int32_t n, Class *class) {
    *class = the_class;
    return OK;
}

static Result describe_fully(Object *self, int32_t n, FullClass *class) {
    *class = (FullClass){the_class, 0, "Instrument|Synth", "pyonmf", "1", "VST 3.7"};
    return OK;
}

static Result create(Object *self, const uint8_t *class, const uint8_t *id, Object **made) {
    return query(self, id, made);
}

static Object component = {(void *[]){
    query, one, one, ok, ok, no, ok, count_buses, describe_bus, no, ok, ok, read_state, write_state}};
static Object processor = {(void *[]){
    query, one, one, ok, arrangement, takes_size, ok, ok, ok, process, ok}};
static Object controller = {(void *[]){
    query, one, one, ok, ok, ok, ok, ok, one, describe_parameter, to_text, no, unchanged, unchanged,
    get_level, ok, ok, nothing}};
static Object factory = {(void *[]){
    query_factory, one, one, describe_factory, one, describe_class, create, describe_fully}};

Object *GetPluginFactory(void) { return &factory; }
int ModuleEntry(void *library) { return 1; }
int ModuleExit(void) { return 1; }
