# Written by `sparecast export --c`, which replaces this file when it is run again.
# It builds the example for this computer. Firmware needs only $name.c and the headers.
CFLAGS ?= -std=c99 -O2 -Wall -Wextra

example: example.c $name.c $$(wildcard *.h)
	$$(CC) $$(CPPFLAGS) $$(CFLAGS) $$(LDFLAGS) example.c $name.c $$(LDLIBS) -lm -o $$@

.PHONY: clean
clean:
	rm -f example
