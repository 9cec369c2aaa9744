/* The least that a program needs to start on qemu's Cortex-M boards. Newlib's start-up code does the rest, and passes
 * input and output to the host. Link it with --specs=rdimon.specs -Wl,--section-start=.vectors=0. */
#include <stdint.h>

#define STACK_TOP 0x20010000U
#define COPROCESSOR_ACCESS (*(volatile uint32_t *)0xE000ED88U)

void _start(void);

static void reset(void) {
#ifdef __ARM_FP
    COPROCESSOR_ACCESS |= 0xFU << 20U; /* turns the floating-point unit on */
    __asm__ volatile("dsb; isb");
#endif
    _start();
}

__attribute__((used, section(".vectors"))) static const struct {
    uint32_t stack;
    void (*reset)(void);
} vectors = {STACK_TOP, reset};
