/* A plugin for qemu-aarch64 7.2 or 8, which counts the instructions that each process executes.
 *
 *   QEMU_PLUGIN=count.so,folder=FOLDER
 *
 * A process's count is the sum of the 64-bit numbers in the file FOLDER/PID. The file is mapped, so
 * it can be read at any moment, and it is whole even if the process is killed.
 */
#include <fcntl.h>
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

/* Debian ships no qemu-plugin.h, so the few parts of that interface which are used are declared. */
struct block;
int qemu_plugin_version = 1;
enum { INLINE_ADD_U64 };
size_t qemu_plugin_tb_n_insns(const struct block *);
uint64_t qemu_plugin_tb_vaddr(const struct block *);
void qemu_plugin_register_vcpu_tb_exec_inline(struct block *, int operation, void *to, uint64_t);
void qemu_plugin_register_vcpu_tb_trans_cb(uint64_t id, void (*)(uint64_t, struct block *));

/* The additions are not atomic. With many counters, two threads hardly ever share one. */
enum { COUNTERS = 4093 };
static uint64_t *counters;
static const char *folder;

/* A forked child maps its file over its parent's, since translated code holds the addresses. */
static void start_counting(void) {
    char path[4096];
    size_t bytes = COUNTERS * sizeof *counters;
    snprintf(path, sizeof path, "%s/%d", folder, getpid());
    int fd = open(path, O_RDWR | O_CREAT, 0600), flags = MAP_SHARED | (counters ? MAP_FIXED : 0);
    if (fd < 0 || ftruncate(fd, bytes) ||
        (counters = mmap(counters, bytes, PROT_READ | PROT_WRITE, flags, fd, 0)) == MAP_FAILED) {
        perror(path);
        _exit(1);
    }
    close(fd);
}

static void on_translation(uint64_t id, struct block *block) {
    uint64_t *counter = counters + qemu_plugin_tb_vaddr(block) % COUNTERS;
    size_t instructions = qemu_plugin_tb_n_insns(block);
    qemu_plugin_register_vcpu_tb_exec_inline(block, INLINE_ADD_U64, counter, instructions);
}

int qemu_plugin_install(uint64_t id, const void *info, int count, char **arguments) {
    const char *key = "folder=";
    if (count != 1 || strncmp(arguments[0], key, strlen(key))) return 1;
    folder = strdup(arguments[0] + strlen(key));
    start_counting();
    pthread_atfork(NULL, NULL, start_counting);
    qemu_plugin_register_vcpu_tb_trans_cb(id, on_translation);
    return 0;
}
