// The virtual radio: a SoapySDR module that hands every call to `mynah air` over a Unix socket.
//
// All behaviour lives on the other side, in src/radio/emulator. A message either way is two 32-bit
// lengths and a line of tab-separated words. The second length is of CF32 samples, which lie in a
// file that both ends share. A reply's first word is "ok", or "error" followed by a reason, which
// becomes an exception as in a real driver. docs/formats.md specifies each version of these messages.

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>

#include <fcntl.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cmath>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <locale>
#include <mutex>
#include <sstream>
#include <stdexcept>

#ifndef MSG_NOSIGNAL
#define MSG_NOSIGNAL 0
#endif

namespace {

using Words = std::vector<std::string>;
using SoapySDR::Kwargs;
using SoapySDR::Stream;

constexpr size_t SAMPLE_BYTES = 8;
// The version of the wire. src/radio/emulator/version.rs has the same number.
constexpr int VERSION = 3;

std::runtime_error airIsTooOld(const std::string &release, int version, const std::string &task) {
    return std::runtime_error("that `mynah air` is of release " + release + ", and its version " + std::to_string(version) +
                              " of the virtual radios' wire cannot " + task + "; this radio has version " +
                              std::to_string(VERSION) + ". Run the air of the newest Mynah in use, which serves older nodes too");
}

// Numbers are written and read the same in every locale.
template <typename... Parts> std::string line(const Parts &...parts) {
    std::ostringstream text;
    text.imbue(std::locale::classic());
    text.precision(17);
    ((text << parts << '\t'), ...);
    return text.str();
}

template <typename T = double> T number(const std::string &word) {
    std::istringstream text(word);
    text.imbue(std::locale::classic());
    T value{};
    text >> value;
    return value;
}

// For programs that offer a list in place of ranges: each range's ends, and the whole MHz between them.
std::vector<double> choices(const SoapySDR::RangeList &ranges) {
    std::vector<double> values;
    for (const SoapySDR::Range &range : ranges) {
        for (double hz = range.minimum(); hz < range.maximum(); hz = (std::floor(hz / 1e6) + 1) * 1e6) values.push_back(hz);
        values.push_back(range.maximum());
    }
    return values;
}

struct Descriptor {
    int number = -1;
    ~Descriptor() { close(number); }
};

// Repeats a system call until it has moved all the bytes.
template <typename Call> void transfer(size_t bytes, Call call) {
    for (size_t done = 0; done < bytes;) {
        const ssize_t count = call(done, bytes - done);
        if (count > 0) done += size_t(count);
        else if (count == 0 || errno != EINTR) throw std::runtime_error("the virtual air has gone");
    }
}

class Connection {
  public:
    explicit Connection(const Kwargs &args) {
        const char *fallback = std::getenv("MYNAH_AIR");
        const std::string path = args.count("air") ? args.at("air") : fallback ? fallback : "";
        sockaddr_un address{};
        address.sun_family = AF_UNIX;
        path.copy(address.sun_path, sizeof address.sun_path - 1);
        // A script may start the air and its radios at the same moment.
        for (int tries = args.count("node") ? 100 : 1;; usleep(20000)) {
            close(line_.number);
            line_.number = socket(AF_UNIX, SOCK_STREAM, 0);
            if (connect(line_.number, reinterpret_cast<sockaddr *>(&address), sizeof address) == 0) break;
            if (--tries == 0) throw std::runtime_error("no virtual air at '" + path + "'; start `mynah air` first");
        }
        const Words greeting = reply(nullptr, 0);
        if (greeting.empty()) throw std::runtime_error("that is not `mynah air`");
        numbered_ = greeting.size() > 1;
        shared_.number = open(greeting[0].c_str(), O_RDWR | O_CLOEXEC);
        if (shared_.number < 0) throw std::runtime_error("cannot share a file with the virtual air");
    }

    // Whether the air gave its version, as it does from version 3 on. It then serves every earlier one.
    bool isNumbered() const { return numbered_; }

    // Opens a radio, in version 2 if the air gave no version, and returns its identity.
    Words openRadio(const Kwargs &args) const {
        const std::string request = line("open", SoapySDR::KwargsToString(args), getpid());
        try {
            return ask(numbered_ ? request + line(VERSION) : request);
        } catch (const std::runtime_error &error) {
            // Only this refusal tells an air of version 1 from one of version 2.
            if (std::strcmp(error.what(), "the call is not understood") != 0) throw;
            throw airIsTooOld("0.1", 1, "open this radio");
        }
    }

    // Sends the samples `out`, and takes up to `room` bytes of samples into `in`.
    Words ask(const std::string &request, const void *out = nullptr, size_t outBytes = 0,
              void *in = nullptr, size_t room = 0) const {
        const std::lock_guard<std::mutex> lock(mutex_);
        transfer(outBytes, [&](size_t at, size_t left) {
            return pwrite(shared_.number, static_cast<const char *>(out) + at, left, off_t(at));
        });
        const uint32_t lengths[2] = {uint32_t(request.size()), uint32_t(outBytes)};
        const auto message = std::string(reinterpret_cast<const char *>(lengths), sizeof lengths) + request;
        transfer(message.size(), [&](size_t at, size_t left) {
            return send(line_.number, &message[at], left, MSG_NOSIGNAL);
        });
        return reply(in, room);
    }

  private:
    void get(void *data, size_t bytes) const {
        transfer(bytes, [&](size_t at, size_t left) {
            return recv(line_.number, static_cast<char *>(data) + at, left, 0);
        });
    }

    Words reply(void *in, size_t room) const {
        uint32_t lengths[2];
        get(lengths, sizeof lengths);
        if (lengths[0] > (1 << 20) || lengths[1] > room) throw std::runtime_error("that is not `mynah air`");
        std::string message(lengths[0], '\0');
        get(message.data(), message.size());
        transfer(lengths[1], [&](size_t at, size_t left) {
            return pread(shared_.number, static_cast<char *>(in) + at, left, off_t(at));
        });

        Words words;
        std::istringstream text(message);
        for (std::string word; std::getline(text, word, '\t');) words.push_back(word);
        if (words.size() > 1 && words[0] == "error") throw std::runtime_error(words[1]);
        if (words.empty() || words[0] != "ok") throw std::runtime_error("that is not `mynah air`");
        return Words(words.begin() + 1, words.end());
    }

    Descriptor line_, shared_;
    bool numbered_ = false;
    mutable std::mutex mutex_;
};

class VirtualRadio : public SoapySDR::Device {
  public:
    explicit VirtualRadio(const Kwargs &args) : air(args), identity(air.openRadio(args)) {}

    std::string getDriverKey() const override { return identity.at(0); }
    std::string getHardwareKey() const override { return identity.at(1); }
    bool getFullDuplex(int, size_t) const override { return identity.at(2) == "true"; }
    Kwargs getHardwareInfo() const override { return {{"mynah_clock", identity.at(3)}}; }
    size_t getNumChannels(int) const override { return number<size_t>(identity.at(5)); }

    Words listAntennas(int side, size_t) const override { return ask("antennas", side); }
    void setAntenna(int side, size_t, const std::string &name) override { ask("set-antenna", side, name); }
    std::string getAntenna(int side, size_t) const override { return ask("antenna", side).at(0); }

    // A B210's receiver always removes its DC offset here. GNU Radio's source block asks for that by default.
    bool hasDCOffsetMode(int side, size_t) const override { return side == SOAPY_SDR_RX && getDriverKey() == "b200"; }
    bool getDCOffsetMode(int side, size_t channel) const override { return hasDCOffsetMode(side, channel); }

    Words listGains(int side, size_t) const override { return ask("gains", side); }
    void setGain(int side, size_t, double db) override { ask("set-overall-gain", side, db); }
    void setGain(int side, size_t channel, const std::string &name, double db) override {
        ask(channel == 0 ? "set-gain" : "set-second-gain", side, name, db);
    }
    double getGain(int side, size_t channel, const std::string &name) const override {
        return number(ask(channel == 0 ? "gain" : "second-gain", side, name).at(0));
    }
    SoapySDR::Range getGainRange(int side, size_t, const std::string &name) const override {
        const Words range = ask("gain-range", side, name);
        return {number(range.at(0)), number(range.at(1)), number(range.at(2))};
    }

    Words listFrequencies(int side, size_t) const override { return ask("tuners", side); }
    void setFrequency(int side, size_t, double hz, const Kwargs &args) override {
        ask("set-frequency", side, hz, args.count("OFFSET") ? args.at("OFFSET") : "0");
    }
    double getFrequency(int side, size_t) const override { return number(ask("frequency", side).at(0)); }
    // The frequency is the sum of its parts: RF is the oscillator's, and BB makes up its offset.
    void setFrequency(int side, size_t channel, const std::string &part, double hz, const Kwargs &) override {
        const double rf = part == "BB" ? getFrequency(side, channel, "RF") : hz;
        const double bb = part == "BB" ? hz : getFrequency(side, channel, "BB");
        ask("set-frequency", side, rf + bb, 0 - bb);
    }
    double getFrequency(int side, size_t channel, const std::string &part) const override {
        const double offset = number(askSince3("lo-offset", side).at(0));
        return part == "BB" ? 0 - offset : getFrequency(side, channel) + offset;
    }
    SoapySDR::RangeList getFrequencyRange(int side, size_t) const override { return ranges("frequency-range", side); }
    SoapySDR::RangeList getFrequencyRange(int side, size_t, const std::string &part) const override {
        if (part != "BB") return ranges("frequency-range", side);
        const double clock = number(ask("master-clock", side).at(0));
        return {{-clock / 2, clock / 2}};
    }
    void setSampleRate(int side, size_t, double hz) override { ask("set-rate", side, hz); }
    double getSampleRate(int side, size_t) const override { return number(ask("rate", side).at(0)); }
    SoapySDR::RangeList getSampleRateRange(int side, size_t) const override { return ranges("rate-range", side); }
    std::vector<double> listSampleRates(int side, size_t) const override { return choices(ranges("rate-range", side)); }
    void setBandwidth(int side, size_t, double hz) override { ask("set-bandwidth", side, hz); }
    double getBandwidth(int side, size_t) const override { return number(ask("bandwidth", side).at(0)); }
    SoapySDR::RangeList getBandwidthRange(int side, size_t) const override { return ranges("bandwidth-range", side); }
    std::vector<double> listBandwidths(int side, size_t) const override { return choices(ranges("bandwidth-range", side)); }

    void setMasterClockRate(double hz) override { askSince3("set-master-clock", SOAPY_SDR_RX, hz); }
    double getMasterClockRate() const override { return number(ask("master-clock", SOAPY_SDR_RX).at(0)); }
    SoapySDR::RangeList getMasterClockRates() const override { return ranges("master-clock-range", SOAPY_SDR_RX); }
    Words listClockSources() const override { return ask("clocks", SOAPY_SDR_RX); }
    void setClockSource(const std::string &name) override { ask("set-clock", SOAPY_SDR_RX, name); }
    bool hasHardwareTime(const std::string &) const override { return !listClockSources().empty(); }
    long long getHardwareTime(const std::string &) const override { return number<long long>(ask("time", SOAPY_SDR_RX).at(0)); }
    Words listSensors() const override { return hasHardwareTime("") ? Words{"ref_locked"} : Words{}; }
    std::string readSensor(const std::string &) const override { return "true"; }
    Words listSensors(int, size_t) const override { return hasHardwareTime("") ? Words{"lo_locked"} : Words{}; }
    std::string readSensor(int side, size_t, const std::string &) const override { return ask("lo-locked", side).at(0); }
    std::string readSetting(const std::string &key) const override {
        return key == "mynah_clock_holder" && air.isNumbered() ? ask("holder", SOAPY_SDR_RX).at(0) : "";
    }

    Words getStreamFormats(int, size_t) const override { return {SOAPY_SDR_CF32}; }
    std::string getNativeStreamFormat(int, size_t, double &fullScale) const override {
        fullScale = 1;
        return SOAPY_SDR_CF32;
    }
    Stream *setupStream(int side, const std::string &format, const std::vector<size_t> &channels, const Kwargs &) override {
        const bool bytes = side == SOAPY_SDR_RX && format == SOAPY_SDR_CS8;
        if (format != SOAPY_SDR_CF32 && !bytes) throw std::runtime_error("the format must be CF32, or CS8 to receive");
        const size_t count = std::max<size_t>(channels.size(), 1);
        if (bytes && count > 1) throw std::runtime_error("two channels must be CF32");
        ask("setup", side, count);
        if (side == SOAPY_SDR_RX) {
            readsBytes = bytes;
            receivers = count;
        } else {
            senders = count;
        }
        return reinterpret_cast<Stream *>(&sides[side == SOAPY_SDR_RX]);
    }
    void closeStream(Stream *stream) override { ask("close", sideOf(stream)); }
    size_t getStreamMTU(Stream *) const override { return number<size_t>(identity.at(4)); }
    int activateStream(Stream *stream, int flags, long long timeNs, size_t) override {
        return number<int>(ask("activate", sideOf(stream), flags, timeNs).at(0));
    }
    int deactivateStream(Stream *stream, int, long long) override { return number<int>(ask("deactivate", sideOf(stream)).at(0)); }

    int readStream(Stream *stream, void *const *buffers, size_t count, int &flags, long long &timeNs, long timeoutUs) override {
        const std::string request = line("read", sideOf(stream), count, timeoutUs);
        const bool direct = !readsBytes && receivers == 1;
        floats.resize(direct ? 0 : 2 * count * receivers);
        void *into = direct ? buffers[0] : floats.data();
        const int read = outcome(air.ask(request, nullptr, 0, into, count * receivers * SAMPLE_BYTES), flags, timeNs);
        // One channel's samples follow the other's.
        for (size_t i = 0; receivers > 1 && read > 0 && i < receivers; i++) {
            std::memcpy(buffers[i], &floats[2 * i * size_t(read)], size_t(read) * SAMPLE_BYTES);
        }
        if (readsBytes && read > 0) {
            const auto narrow = [](float x) { return int8_t(std::clamp(x * 128.0f, -128.0f, 127.0f)); };
            std::transform(floats.begin(), floats.begin() + 2 * read, static_cast<int8_t *>(buffers[0]), narrow);
        }
        return read;
    }
    int writeStream(Stream *stream, const void *const *buffers, size_t count, int &flags, long long timeNs, long timeoutUs) override {
        // A write may always be partial, and then does not end the burst.
        const size_t most = std::min<size_t>(count, (1 << 20) / senders);
        const int sent = most < count ? flags & ~SOAPY_SDR_END_BURST : flags;
        const float *second = senders == 2 ? static_cast<const float *>(buffers[1]) : nullptr;
        if (second && std::any_of(second, second + 2 * most, [](float x) { return x != 0; })) {
            if (!air.isNumbered()) throw airIsTooOld("0.2", 2, "hear a second transmitter");
            const float *first = static_cast<const float *>(buffers[0]);
            both.assign(first, first + 2 * most);
            both.insert(both.end(), second, second + 2 * most);
            const std::string request = line("write", sideOf(stream), "both", sent, timeNs, timeoutUs);
            return outcome(air.ask(request, both.data(), 2 * most * SAMPLE_BYTES), flags, timeNs);
        }
        const std::string request = line("write", sideOf(stream), sent, timeNs, timeoutUs);
        return outcome(air.ask(request, buffers[0], most * SAMPLE_BYTES), flags, timeNs);
    }
    int readStreamStatus(Stream *stream, size_t &channels, int &flags, long long &timeNs, long timeoutUs) override {
        channels = 1;
        return outcome(ask("status", sideOf(stream), timeoutUs), flags, timeNs);
    }

  private:
    static int sideOf(Stream *stream) { return *reinterpret_cast<int *>(stream); }
    static int outcome(const Words &reply, int &flags, long long &timeNs) {
        flags = number<int>(reply.at(1));
        timeNs = number<long long>(reply.at(2));
        return number<int>(reply.at(0));
    }
    template <typename... Parts> Words ask(const Parts &...parts) const { return air.ask(line(parts...)); }
    // For the calls that version 3 added.
    template <typename... Parts> Words askSince3(const std::string &call, const Parts &...parts) const {
        if (!air.isNumbered()) throw airIsTooOld("0.2", 2, "answer '" + call + "'");
        return ask(call, parts...);
    }
    SoapySDR::RangeList ranges(const std::string &call, int side) const {
        const Words ends = askSince3(call, side);
        SoapySDR::RangeList list;
        for (size_t i = 0; i + 1 < ends.size(); i += 2) list.emplace_back(number(ends[i]), number(ends[i + 1]));
        return list;
    }

    Connection air;
    // Driver key, hardware key, full duplex, clock, MTU, channels.
    const Words identity;
    int sides[2] = {SOAPY_SDR_TX, SOAPY_SDR_RX};
    bool readsBytes = false;
    size_t receivers = 1, senders = 1;
    std::vector<float> floats, both;
};

// A named node can always be opened. Otherwise the air is asked which nodes it was told of.
SoapySDR::KwargsList find(const Kwargs &args) {
    if (args.count("driver") == 0) return {};
    if (args.count("node") != 0) return {args};
    SoapySDR::KwargsList found;
    try {
        for (const std::string &node : Connection(args).ask(line("nodes"))) {
            found.push_back(SoapySDR::KwargsFromString(node));
        }
    } catch (const std::exception &) {
        // No air is running, so there is nothing to find.
    }
    return found;
}

SoapySDR::Device *make(const Kwargs &args) { return new VirtualRadio(args); }

const SoapySDR::Registry registration("mynah", &find, &make, SOAPY_SDR_ABI_VERSION);

} // namespace
