// The stand-in B210's state: its air, its faults, its clock and its USB memory. See b210.cpp.

#pragma once

#include <uhd/exception.hpp>
#include <uhd/types/device_addr.hpp>

#include <atomic>
#include <chrono>
#include <complex>
#include <cstdint>
#include <cstdlib>
#include <deque>
#include <fstream>
#include <mutex>
#include <string>
#include <thread>
#include <vector>

namespace stand_in {

using Sample = std::complex<float>;
using Lock = std::unique_lock<std::mutex>;

struct Wire {
    int16_t i, q;
};

constexpr char SERIAL[] = "STANDIN";
constexpr double NEVER = 1e9;
constexpr double FULL_SCALE = 32767;
constexpr double FASTEST_CLOCK = 61.44e6;
constexpr int FRAME_BYTES = 8176, HEADER_BYTES = 16;  // 2,040 samples a packet
constexpr int FIFO_PACKETS = 4;                       // held in the radio, besides the transfers
constexpr double USB_LATENCY = 100e-6;
constexpr double RESTART_DELAYS[] = {1e-3, 10e-3};  // after an overflow, with one channel and two
// Linux charges each transfer in flight, and its bookkeeping, to one limit for the whole host.
constexpr long USBFS_LIMIT = 16 << 20, TRANSFER_OVERHEAD = 300;
constexpr long CONTROL_BYTES = 16 * (1024 + TRANSFER_OVERHEAD);
constexpr long LONGEST_LOGGED_SILENCE = 4096;

inline double now() {
    using namespace std::chrono;
    static const auto origin = steady_clock::now();
    return duration<double>(steady_clock::now() - origin).count();
}

inline void sleep_until(double time) {
    std::this_thread::sleep_for(std::chrono::duration<double>(time - now()));
}

// What outlasts one opening of the device.
struct World {
    const uhd::device_addr_t settings{getenv("B210") ? getenv("B210") : ""};
    const std::string fault = settings.get("fault", "");
    const double fault_at = settings.cast("at", 0.0), fault_for = settings.cast("for", NEVER);
    const bool loops = settings.has_key("loop");
    std::atomic<double> began{NEVER};
    std::atomic<bool> struck{false};
    std::vector<Wire> airs[2];
    std::deque<Wire> sent[2];  // written at exit, so that a slow disk holds up no stream
    std::ofstream events{"events"};
    std::mutex events_mutex;

    World() {
        for (const int channel : {0, 1}) {
            std::vector<Wire>& air = airs[channel];
            std::ifstream file(channel ? "air2.cs16" : "air.cs16", std::ios::binary | std::ios::ate);
            air.resize(file ? file.tellg() / sizeof(Wire) : 0);
            file.seekg(0).read(reinterpret_cast<char*>(air.data()), air.size() * sizeof(Wire));
        }
    }

    ~World() {
        for (const int channel : {0, 1}) {
            const std::vector<Wire> whole(sent[channel].begin(), sent[channel].end());
            std::ofstream(channel ? "sent2.cs16" : "sent.cs16", std::ios::binary)
                .write(reinterpret_cast<const char*>(whole.data()), whole.size() * sizeof(Wire));
        }
    }

    void note(const char* name, double value = 0) {
        Lock lock(events_mutex);
        events << name << ' ' << std::to_string(value) << '\n';
    }

    void begin() {
        double unset = NEVER;
        if (began.compare_exchange_strong(unset, now())) std::ofstream("streaming");
    }

    double since_fault() const { return now() - began - fault_at; }
    bool is_due(const char* kind) const { return fault == kind && since_fault() >= 0; }
    bool strikes(const char* kind) { return is_due(kind) && !struck.exchange(true); }

    Sample hear(long channel, long index) const {
        const std::vector<Wire>& air = airs[channel];
        if (loops && !air.empty()) index %= long(air.size());
        if (index < 0 || index >= long(air.size())) return 0;
        return Sample(air[index].i, air[index].q) / float(FULL_SCALE);
    }
};

inline World& world() {
    static World only;
    return only;
}

// One direction's USB transfers and sample rate. Its channels share the transfers.
struct Side {
    long transfers, frame_bytes;
    std::atomic<double> rate{1e6};
    std::atomic<long> channels{0};  // of its stream, while there is one

    Side(const uhd::device_addr_t& args, const std::string& way)
        : transfers(args.cast("num_" + way + "_frames", 16)),
          frame_bytes(args.cast(way + "_frame_size", FRAME_BYTES)) {}

    long packet() const { return (frame_bytes - HEADER_BYTES) / sizeof(Wire); }
    long bytes(long in_flight) const { return in_flight * (frame_bytes + TRANSFER_OVERHEAD); }
};

// One opening of the device. Its clock starts from zero.
struct Board {
    Side rx, tx;
    const double opened = now();
    const bool predates_fault = world().since_fault() < 0;

    explicit Board(const uhd::device_addr_t& args) : rx(args, "recv"), tx(args, "send") {
        // Every receiving transfer is submitted at once; a sending one only when it is filled.
        submit("rx6", 0);
        world().note("open");
        world().note("rx_bytes", CONTROL_BYTES + rx.bytes(rx.transfers));
        world().note("tx_bytes", tx.bytes(tx.transfers));
    }

    double time() const { return now() - opened; }
    bool suffers(const char* kind) const { return predates_fault && world().is_due(kind); }

    void touch() const {
        if (suffers("unplug")) throw uhd::usb_error(-4, "submit failed: LIBUSB_ERROR_NO_DEVICE");
    }

    void submit(const std::string& endpoint, long sending) const {
        static const long taken = world().settings.cast("taken", 0L);
        const long own = CONTROL_BYTES + rx.bytes(rx.transfers) + tx.bytes(sending);
        if (taken + own <= USBFS_LIMIT) return;
        world().note("no_memory", sending);
        throw uhd::usb_error(-11, "usb " + endpoint + " submit failed: LIBUSB_ERROR_NO_MEM");
    }
};

}  // namespace stand_in
