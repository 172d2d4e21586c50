// A stand-in for a USRP B210, as a module that libuhd loads from UHD_MODULE_PATH.
//
// SoapyUHD and multi_usrp above it are the real ones. It runs on the wall clock and has no thread:
// each call works out what the radio has done since the last. It uses the working folder:
//
//   air.cs16    is played to the receiver, from when the first stream starts
//   air2.cs16   the same for the second channel, which otherwise hears nothing
//   sent.cs16   gets what left the first antenna, with long silences shortened
//   sent2.cs16  the same for the second antenna
//   events      gets a line "NAME VALUE" for each thing that happened
//   streaming   appears when the first stream starts
//
// The variable B210 holds its settings, such as "loop=1,fault=unplug,at=0.3". Times are in seconds.
//
//   loop=1      air.cs16 repeats
//   clock=S     reading the time takes S seconds, as a USB round trip does
//   taken=N     other radios hold N bytes of the kernel's usbfs memory
//   fault=KIND  strikes once, `at` seconds after the first stream starts:
//     overflow    50 ms of received samples are lost
//     wedge       an overflow, and then no samples until the device is opened afresh
//     unplug      that handle is dead for good; the radio can be found again after `for`
//     stall       the thread that sends is held up `for` seconds, just after a write
//
// A failed USB transfer is thrown to the caller. UHD's own B210 code submits transfers from a
// destructor, where the same failure may abort the process; that is not modelled.

#include "b210_streams.hpp"

#include <uhd/device.hpp>
#include <uhd/exception.hpp>
#include <uhd/types/ranges.hpp>
#include <uhd/types/sensors.hpp>
#include <uhd/usrp/mboard_eeprom.hpp>
#include <uhd/usrp/subdev_spec.hpp>
#include <uhd/utils/static.hpp>

#include <algorithm>
#include <cmath>

namespace {

using namespace stand_in;

class B210 : public uhd::device {
public:
    explicit B210(const uhd::device_addr_t& args) : board(std::make_shared<Board>(args)) {
        _type = USRP;
        _tree = uhd::property_tree::make();
        uhd::usrp::mboard_eeprom_t eeprom;
        eeprom["serial"] = SERIAL;
        _tree->create<std::string>("/name").set("B-Series Device");
        put<std::string>("name", "B210");
        put("eeprom", eeprom);
        put("auto_tick_rate", !args.has_key("master_clock_rate"));
        make<double>("tick_rate")
            .set_coercer([](double hz) { return std::clamp(hz, 220e3, FASTEST_CLOCK); })
            .add_coerced_subscriber([](double hz) { world().note("master_clock", hz); })
            .set(args.cast("master_clock_rate", 16e6));
        put("tick_rate/range", uhd::meta_range_t(220e3, FASTEST_CLOCK));
        make<uhd::time_spec_t>("time/now").set_publisher([this] { return read_clock(); });
        choice("clock_source", {"internal", "external", "gpsdo"});
        choice("time_source", {"none", "internal", "external", "gpsdo"});
        put("sensors/ref_locked", uhd::sensor_value_t("Ref", true, "locked", "unlocked"));
        describe("rx", board->rx, {0, 76, 1}, {"RX2", "TX/RX"});
        describe("tx", board->tx, {0, 89.75, 0.25}, {"TX/RX"});
        put("dboards/A/rx_frontends/A/gain/agc/enable", false);
        put("dboards/A/rx_frontends/B/gain/agc/enable", false);
    }

    uhd::rx_streamer::sptr get_rx_stream(const uhd::stream_args_t& args) override {
        return stream<Receiver>(args, "rx_stream", board->rx, board->tx);
    }

    uhd::tx_streamer::sptr get_tx_stream(const uhd::stream_args_t& args) override {
        return stream<Transmitter>(args, "tx_stream", board->tx, board->rx);
    }

    bool recv_async_msg(Async&, double) override { return false; }

private:
    template <class T> uhd::property<T>& make(const std::string& path) {
        return _tree->create<T>("/mboards/0/" + path);
    }

    template <class T> void put(const std::string& path, const T& value) {
        make<T>(path).set(value);
    }

    template <class T> uhd::property<T>& at(const std::string& path) {
        return _tree->access<T>("/mboards/0/" + path);
    }

    template <class T>
    std::shared_ptr<T> stream(const uhd::stream_args_t& args, const char* name, Side& side,
                              const Side& other) {
        if (args.cpu_format != "fc32") throw uhd::not_implemented_error("only fc32 is modelled");
        const long channels = std::max<long>(args.channels.size(), 1);
        if (channels + other.channels == 3)
            throw uhd::runtime_error("two channels one way and one the other are not possible");
        if (channels > 1 && tick() > FASTEST_CLOCK / 2)
            throw uhd::value_error("the master clock is too fast for two channels");
        world().note(name, channels);
        board->touch();
        side.channels = channels;
        return std::make_shared<T>(board);
    }

    void choice(const std::string& path, const std::vector<std::string>& options) {
        put(path + "/options", options);
        put(path + "/value", options[0]);
    }

    void ranged(const std::string& path, const uhd::meta_range_t& range) {
        put(path + "/range", range);
        make<double>(path + "/value")
            .set_coercer([range](double value) { return range.clip(value, range.step() > 0); })
            .set(range.start());
    }

    double tick() { return at<double>("tick_rate").get(); }

    uhd::time_spec_t read_clock() {
        static const double round_trip = world().settings.cast("clock", 0.0);
        board->touch();
        world().note("clock_read");
        const double asked = now();
        sleep_until(asked + round_trip);
        return asked + round_trip / 2 - board->opened;
    }

    // Left to itself, UHD runs the master clock at the rate times the largest power of two that
    // fits, except that it takes one in place of two.
    double set_rate(Side& side, double rate) {
        if (rate > FASTEST_CLOCK) throw uhd::value_error("the rate exceeds the maximum tick rate");
        if (at<bool>("auto_tick_rate").get()) {
            const double factor = std::exp2(std::floor(std::log2(FASTEST_CLOCK / rate)));
            at<double>("tick_rate").set(factor == 2 ? rate : factor * rate);
        }
        return side.rate = tick() / std::clamp(std::round(tick() / rate), 1.0, 512.0);
    }

    void describe(const std::string& way, Side& side, const uhd::meta_range_t& gains,
                  const std::vector<std::string>& antennas) {
        put(way + "_subdev_spec", uhd::usrp::subdev_spec_t("A:A A:B"));
        make<int>(way + "_codecs/A/gains");
        for (const int channel : {0, 1}) describe_channel(way, channel, side, gains, antennas);
    }

    void describe_channel(const std::string& way, int channel, Side& side,
                          const uhd::meta_range_t& gains,
                          const std::vector<std::string>& antennas) {
        const std::string dsp = way + "_dsps/" + std::to_string(channel) + "/";
        const std::string front = "dboards/A/" + way + "_frontends/" + "AB"[channel] + "/";
        make<uhd::meta_range_t>(dsp + "rate/range").set_publisher([this] {
            return uhd::meta_range_t(tick() / 512, tick());
        });
        make<double>(dsp + "rate/value")
            .set_coercer([this, &side](double rate) { return set_rate(side, rate); })
            .set(1e6);
        make<uhd::meta_range_t>(dsp + "freq/range").set_publisher([this] {
            return uhd::meta_range_t(-tick() / 2, tick() / 2);
        });
        make<double>(dsp + "freq/value")
            .set_coercer([this](double hz) { return std::remainder(hz, tick()); })
            .add_coerced_subscriber([](double hz) { world().note("dsp_offset", hz); })
            .set(0);
        put<std::string>(front + "name", "FE-" + way);
        put(front + "sensors/lo_locked", uhd::sensor_value_t("LO", true, "locked", "unlocked"));
        ranged(front + "freq", {50e6, 6e9});
        ranged(front + "bandwidth", {200e3, 56e6});
        ranged(front + "gains/PGA", gains);
        choice(front + "antenna", antennas);
    }

    const std::shared_ptr<Board> board;
};

uhd::device_addrs_t find(const uhd::device_addr_t& hint) {
    const bool away = world().is_due("unplug") && world().since_fault() < world().fault_for;
    const bool meant = hint.get("type", "b200") == "b200" && hint.get("serial", SERIAL) == SERIAL;
    if (away || !meant) return {};
    return {uhd::device_addr_t(std::string("type=b200,product=B210,serial=") + SERIAL)};
}

}  // namespace

UHD_STATIC_BLOCK(register_stand_in) {
    const auto make = [](const uhd::device_addr_t& args) { return std::make_shared<B210>(args); };
    uhd::device::register_device(find, make, uhd::device::USRP);
}
