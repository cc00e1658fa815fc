/* The firmware's port for a POSIX host: standard input and output are the serial line. */
#include <stdint.h>
#include <stdlib.h>
#include <unistd.h>

void firmware_receive(uint8_t byte);

void firmware_transmit(const uint8_t *bytes, int count) {
    if (write(STDOUT_FILENO, bytes, (size_t)count) < 0) exit(1);
}

int main(void) {
    uint8_t bytes[256];
    ssize_t count;
    while ((count = read(STDIN_FILENO, bytes, sizeof bytes)) > 0)
        for (ssize_t i = 0; i < count; i++) firmware_receive(bytes[i]);
    return 0;
}
