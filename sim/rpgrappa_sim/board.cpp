// The Verilated board behind a UART: standard input goes to its RX pin, its TX pin to the output.
// Usage: harness CYCLES_PER_BIT. SIGUSR1 presses the reset button. It ends with its input.
#include <poll.h>
#include <unistd.h>

#include <csignal>
#include <cstdint>
#include <cstdlib>
#include <deque>
#include <vector>

#include "Vrpgrappa_board.h"
#include "verilated.h"

namespace {

constexpr int BATCH = 1024;
// Batches of silence after which the clock waits for the host. A busy core may be solving.
constexpr int IDLE_BATCHES = 4, BUSY_BATCHES = 1024;

volatile std::sig_atomic_t pressed = 1;

struct Sender {
    double period, time = 0;
    std::deque<uint8_t> bytes;

    bool level() {
        if (bytes.empty()) return true;
        const bool high = (0x200 | bytes.front() << 1) >> int(time / period) & 1;
        if (++time >= 10 * period) {
            time -= 10 * period;
            bytes.pop_front();
        }
        return high;
    }
};

struct Receiver {
    double period;
    int time = -1, bit = 0, bits = 0;
    std::vector<uint8_t> bytes;

    void sample(bool high) {
        if (time < 0) {
            if (!high) time = bit = bits = 0;
        } else if (++time + 0.5 >= (bit + 0.5) * period) {
            bits |= high << bit;
            if (++bit < 10) return;
            if (high) bytes.push_back(bits >> 1);
            time = -1;
        }
    }
};

}  // namespace

int main(int argc, char** argv) {
    if (argc != 2) return 2;
    std::signal(SIGUSR1, [](int) { pressed = 1; });
    VerilatedContext context;
    // Memories start as noise, so that a read of an unwritten word shows.
    context.randReset(2);
    context.randSeed(1);
    Vrpgrappa_board board{&context};
    Sender sender{std::atof(argv[1])};
    Receiver receiver{sender.period};

    for (int silence = 0;;) {
        const bool resting = silence >= (board.busy ? BUSY_BATCHES : IDLE_BATCHES) && !pressed;
        pollfd input{STDIN_FILENO, POLLIN, 0};
        if (poll(&input, 1, resting ? -1 : 0) > 0) {
            uint8_t buffer[4096];
            const ssize_t count = read(STDIN_FILENO, buffer, sizeof buffer);
            if (count <= 0) return 0;
            sender.bytes.insert(sender.bytes.end(), buffer, buffer + count);
        }
        board.run = !pressed;
        if (!board.run) pressed = 0;
        silence = sender.bytes.empty() && receiver.time < 0 ? silence + 1 : 0;
        for (int cycle = 0; cycle < BATCH; ++cycle) {
            board.uart_rx = !board.ready || !board.run || sender.level();
            board.clk = 0;
            board.eval();
            board.clk = 1;
            board.eval();
            receiver.sample(board.uart_tx);
        }
        if (!receiver.bytes.empty()) {
            if (write(STDOUT_FILENO, receiver.bytes.data(), receiver.bytes.size()) < 0) return 0;
            receiver.bytes.clear();
            silence = 0;
        }
    }
}
