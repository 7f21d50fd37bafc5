# Builds `run`, which reads raw float32 samples on stdin.
CFLAGS ?= -O2 -Wall -Wextra -pedantic

run: run.c graph.c graph.h
	$(CC) $(CFLAGS) -std=c99 -ffp-contract=off run.c graph.c -o $@ $(LDFLAGS) -lm

.PHONY: clean
clean:
	rm -f run
