/* Streams readings from standard input through `forecast`. For each it prints the forecast and the clock's ticks, and
 * at the end the most bytes of stack. qemu ties its clock to the instructions, and the first line is a known count. */
#include <stdint.h>
#include <stdio.h>

#define SYSTICK ((volatile uint32_t *)0xE000E010U) /* control, reload and current value */
enum { TICKS = 0xFFFFFF, STACK_WORDS = 4096, PAINT = 0x5EED5EED, KNOWN_LOOPS = 100000 };

void start(void);
double forecast(double seconds, double value, double covariate);

static unsigned long ticks_since(uint32_t before) { return (before - SYSTICK[2]) & TICKS; }

int main(void) {
    volatile uint32_t *top;
    __asm__ volatile("mov %0, sp" : "=r"(top));
    SYSTICK[1] = TICKS;
    SYSTICK[0] = 5;
    uint32_t loops = KNOWN_LOOPS;
    uint32_t before = SYSTICK[2];
    __asm__ volatile(".syntax unified\n1: subs %0, #1\nbne 1b" : "+l"(loops) : : "cc");
    printf("%d,%lu\n", 2 * KNOWN_LOOPS, ticks_since(before));

    start();
    int deepest = 0;
    for (double seconds, value, covariate; scanf("%lf,%lf,%lf", &seconds, &value, &covariate) == 3;) {
        for (int word = 1; word <= STACK_WORDS; word++) {
            top[-word] = PAINT;
        }
        before = SYSTICK[2];
        const double next = forecast(seconds, value, covariate);
        const unsigned long ticks = ticks_since(before);
        int used = STACK_WORDS;
        while (used > deepest && top[-used] == PAINT) {
            used--;
        }
        deepest = used;
        printf("%.9g,%lu\n", next, ticks);
    }
    printf("%d,0\n", 4 * deepest);
    return 0;
}
