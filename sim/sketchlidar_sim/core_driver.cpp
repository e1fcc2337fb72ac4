// Clocks the Verilated core through frames that arrive on standard input.
//
// In, for each frame: a 64-bit count of gates, and a word for each; the registers; then trains of
// photons, ended by an empty one. A train is a count, and three words for each photon (payload,
// port, repeats). Out, once that frame has been read out: two words (clocks so far, length) and that
// many bytes from the core. Nothing is written at any other time, so the host needs no second thread.
//
// PORTS is PORT(0) PORT(1) ..., REGISTER_BYTES is the size of the registers, GATES is 1 if the core
// has them, and PATIENCE is the most clocks that a sound core can keep the driver waiting. An
// argument names a VCD file.

#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <vector>

#include "Vtop.h"
#include "verilated.h"
#if VM_TRACE
#include "verilated_vcd_c.h"
#endif

namespace {

struct Photon {
    uint64_t payload, port, repeats;
};

class Bench {
  public:
    explicit Bench(const char* waveform) {
#if VM_TRACE
        context.traceEverOn(true);
        top.trace(&vcd, 99);
        vcd.open(waveform);
#endif
        top.o___05Fready = 1;
        top.rst = 1;
        tick();
        top.rst = 0;
        tick();  // The reset passes through a register.
    }

    bool start() {
        uint64_t gates;
        if (std::fread(&gates, sizeof gates, 1, stdin) != 1) return false;
#if GATES
        for (uint64_t gate; gates--;) {
            if (std::fread(&gate, sizeof gate, 1, stdin) != 1) return false;
            top.gates___05Fpayload = gate;
            transfer(top.gates___05Fvalid, top.gates___05Fready, "take a gate");
        }
#endif
        if (std::fread(&top.start___05Fpayload, REGISTER_BYTES, 1, stdin) != 1) return false;
        transfer(top.start___05Fvalid, top.start___05Fready, "take a start");
        return true;
    }

    // Photons keep their order, and share a clock for as long as they go to different ports.
    void offer(const Photon& photon) {
        switch (photon.port) {
#define PORT(p)                                          \
    case p:                                              \
        if (top.photons___05F##p##___05Fvalid) flush();  \
        top.photons___05F##p##___05Fvalid = 1;           \
        top.photons___05F##p##___05Fpayload = photon.payload; \
        break;
            PORTS
#undef PORT
        }
    }

    void stop() {
        flush();
        transfer(top.stop___05Fvalid, top.stop___05Fready, "take a stop");
        wait_for(top.idle, "finish its readout");
        const uint64_t sizes[] = {clocks, sent.size()};
        std::fwrite(sizes, sizeof sizes, 1, stdout);
        std::fwrite(sent.data(), 1, sent.size(), stdout);
        std::fflush(stdout);
        sent.clear();
    }

  private:
    // No output of the core depends on an input in the same clock, so they can be read at any time.
    void tick() {
        if (top.o___05Fvalid) sent.push_back(static_cast<uint8_t>(top.o___05Fpayload));
        for (int level = 0; level < 2; ++level) {
            top.clk = level;
            top.eval();
#if VM_TRACE
            vcd.dump(10000 * clocks + 5000 * level);  // In picoseconds, so 100 MHz.
#endif
        }
        ++clocks;
    }

    void wait_for(const CData& signal, const char* what) {
        for (uint64_t waited = 0; !signal; ++waited) {
            if (waited > PATIENCE) {
                std::fprintf(stderr, "the core did not %s", what);
                std::exit(1);
            }
            tick();
        }
    }

    void transfer(CData& valid, const CData& ready, const char* what) {
        valid = 1;
        wait_for(ready, what);
        tick();
        valid = 0;
    }

    // All ports are ready together.
    void flush() {
        wait_for(top.photons___05F0___05Fready, "take a photon");
        tick();
#define PORT(p) top.photons___05F##p##___05Fvalid = 0;
        PORTS
#undef PORT
    }

    VerilatedContext context;
    Vtop top{&context};
#if VM_TRACE
    VerilatedVcdC vcd;
#endif
    uint64_t clocks = 0;
    std::vector<uint8_t> sent;
};

}  // namespace

int main(int argc, char** argv) {
    Bench bench(argc > 1 ? argv[1] : nullptr);
    std::vector<Photon> train;
    while (bench.start()) {
        do {
            // Read whole before it is played, which frees the host to run the golden model.
            uint64_t count;
            if (std::fread(&count, sizeof count, 1, stdin) != 1) return 1;
            train.resize(count);
            if (std::fread(train.data(), sizeof(Photon), count, stdin) != count) return 1;
            for (const Photon& photon : train)
                for (uint64_t n = 0; n < photon.repeats; ++n) bench.offer(photon);
        } while (!train.empty());
        bench.stop();
    }
    return 0;
}
