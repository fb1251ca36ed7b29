/* Plays both ends of a scripted dialogue, through a proxy on loopback.
 *
 *     load tcp|udp SERVER_PORT PROXY_PORT CLIENTS WARM_UP SECONDS < SCRIPT
 *
 * A script is a row of turns, each a line "FROM_CLIENT REPEATS SIZE" and then SIZE bytes. Wherever those
 * hold 16 '@' in a row, each sending has 16 fresh hexadecimal digits. Turns that repeat come last, and one
 * round of them is an operation. With none, a whole connection is. Over UDP there is one request and one
 * reply, and byte 1 of both is an identifier.
 *
 * It prints: operations, seconds, median and 99th-percentile microseconds, and clients that stalled.
 * A line "go" comes first, when the warm-up is over.
 */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <errno.h>
#include <netinet/tcp.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/random.h>
#include <time.h>
#include <unistd.h>

enum { MOST_TURNS = 16, MOST_FIELDS = 8, FIELD = 16, MOST_SAMPLES = 1 << 24 };

struct turn { int from_client, size, fields, field[MOST_FIELDS]; char *bytes; };
struct end { int socket, is_client, turn, done, blocked; double began; };

static struct turn turns[MOST_TURNS];
static int turn_count, first_repeated = -1, poller, is_udp, clients;
static struct sockaddr_in server = {.sin_family = AF_INET}, proxy = {.sin_family = AF_INET};
static struct end listener, *dialers;
static char scratch[1 << 20];
static float *samples;
static long sample_count;
static uint64_t fresh;

static void need(int ok, const char *what) {
    if (!ok) perror(what), exit(1);
}

static double now(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec + t.tv_nsec / 1e9;
}

static void read_script(void) {
    struct turn *t = turns;
    for (int repeats; turn_count < MOST_TURNS && scanf("%d %d %d", &t->from_client, &repeats, &t->size) == 3; t++) {
        t->bytes = malloc(t->size);
        need(getchar() == '\n' && fread(t->bytes, 1, t->size, stdin) == (size_t)t->size, "script");
        for (int at = 0; at + FIELD <= t->size && t->fields < MOST_FIELDS; at++)
            if (!memcmp(t->bytes + at, "@@@@@@@@@@@@@@@@", FIELD)) t->field[t->fields++] = at, at += FIELD - 1;
        if (repeats && first_repeated < 0) first_repeated = turn_count;
        turn_count++;
    }
}

static char *freshen(struct turn *t) {
    for (int i = 0; i < t->fields; i++) {
        uint64_t value = fresh += 0x9E3779B97F4A7C15;
        for (int digit = 0; digit < FIELD; digit++, value >>= 4)
            t->bytes[t->field[i] + digit] = "0123456789abcdef"[value & 15];
    }
    return t->bytes;
}

static void watch(struct end *e, int operation, int events) {
    need(!epoll_ctl(poller, operation, e->socket, &(struct epoll_event){events, {.ptr = e}}), "epoll_ctl");
}

static void finished(struct end *e) {
    double time = now();
    if (sample_count < MOST_SAMPLES) samples[sample_count++] = (time - e->began) * 1e6;
    e->began = time;
}

static void ask(struct end *e) {
    freshen(&turns[0])[1] = ++e->turn;
    send(e->socket, turns[0].bytes, turns[0].size, 0);
}

static void answer(void) {
    struct sockaddr_in from;
    socklen_t size = sizeof from;
    while (recvfrom(listener.socket, scratch, sizeof scratch, 0, (void *)&from, &size) > 0) {
        freshen(&turns[1])[1] = scratch[1];
        sendto(listener.socket, turns[1].bytes, turns[1].size, 0, (void *)&from, size);
    }
}

static void advance(struct end *e);

static void begin(struct end *e, int descriptor, int is_client) {
    *e = (struct end){.socket = descriptor, .is_client = is_client, .began = now()};
    if (is_client) need(!connect(descriptor, (void *)&proxy, sizeof proxy) || errno == EINPROGRESS, "connect");
    watch(e, EPOLL_CTL_ADD, EPOLLIN);
    if (is_udp) return ask(e);
    setsockopt(descriptor, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    advance(e);
}

static void dial(struct end *e) {
    int descriptor = socket(AF_INET, (is_udp ? SOCK_DGRAM : SOCK_STREAM) | SOCK_NONBLOCK, 0);
    /* A loopback address of this process's own, so that it meets no flow that an earlier one left behind. */
    struct sockaddr_in own = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(127 << 24 | (getpid() & 0x7FFFFF))};
    need(!is_udp || !bind(descriptor, (void *)&own, sizeof own), "bind");
    begin(e, descriptor, 1);
}

static void advance(struct end *e) {
    for (;;) {
        if (e->turn == turn_count) {
            if (e->is_client) finished(e);
            if (first_repeated >= 0) e->turn = first_repeated;
            else if (e->is_client) return close(e->socket), dial(e);
        }
        /* A server that has said everything waits for the end. */
        struct turn *t = &turns[e->turn < turn_count ? e->turn : 0];
        int sends = e->turn < turn_count && t->from_client == e->is_client, left = t->size - e->done;
        ssize_t moved = sends ? send(e->socket, (e->done ? t->bytes : freshen(t)) + e->done, left, MSG_NOSIGNAL)
                              : recv(e->socket, scratch, left < (int)sizeof scratch ? left : (int)sizeof scratch, 0);
        int waits = moved < 0 && (errno == EAGAIN || errno == ENOTCONN);
        if (moved <= 0 && !waits) {
            need(!e->is_client, "the proxy closed a connection");
            return close(e->socket), free(e);
        }
        if (e->blocked != (waits && sends)) watch(e, EPOLL_CTL_MOD, (e->blocked = waits && sends) ? EPOLLOUT : EPOLLIN);
        if (waits) return;
        if ((e->done += moved) == t->size) e->done = 0, e->turn++;
    }
}

static void run(double seconds) {
    struct epoll_event events[64];
    for (double end = now() + seconds; now() < end;)
        for (int i = 0, count = epoll_wait(poller, events, 64, 10), accepted; i < count; i++) {
            struct end *e = events[i].data.ptr;
            if (e == &listener && is_udp) answer();
            else if (e == &listener)
                while ((accepted = accept4(listener.socket, 0, 0, SOCK_NONBLOCK)) >= 0) begin(malloc(sizeof *e), accepted, 0);
            else if (!is_udp) advance(e);
            else if (recv(e->socket, scratch, sizeof scratch, 0) > 0) finished(e), ask(e);
        }
}

static int ascending(const void *a, const void *b) {
    return (*(const float *)a > *(const float *)b) - (*(const float *)a < *(const float *)b);
}

int main(int count, char **arguments) {
    need(count == 7, "usage");
    is_udp = !strcmp(arguments[1], "udp"), clients = atoi(arguments[4]);
    server.sin_addr.s_addr = proxy.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    server.sin_port = htons(atoi(arguments[2])), proxy.sin_port = htons(atoi(arguments[3]));
    read_script();
    need(getrandom(&fresh, sizeof fresh, 0) > 0, "getrandom");
    samples = malloc(MOST_SAMPLES * sizeof *samples), dialers = calloc(clients, sizeof *dialers);
    poller = epoll_create1(0);
    listener.socket = socket(AF_INET, (is_udp ? SOCK_DGRAM : SOCK_STREAM) | SOCK_NONBLOCK, 0);
    setsockopt(listener.socket, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int));
    need(!bind(listener.socket, (void *)&server, sizeof server) && (is_udp || !listen(listener.socket, 1024)), "listen");
    watch(&listener, EPOLL_CTL_ADD, EPOLLIN);
    for (int i = 0; i < clients; i++) dial(&dialers[i]);

    run(atof(arguments[5]));
    puts("go"), fflush(stdout);
    sample_count = 0;
    double began = now();
    run(atof(arguments[6]));
    double seconds = now() - began;

    int stalled = 0;
    for (int i = 0; i < clients; i++) stalled += dialers[i].began < began;
    qsort(samples, sample_count, sizeof *samples, ascending);
    printf("%ld %f %f %f %d\n", sample_count, seconds, samples[sample_count / 2], samples[sample_count * 99 / 100], stalled);
}
