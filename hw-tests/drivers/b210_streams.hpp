// The stand-in B210's receiving and sending streams. See b210.cpp.

#pragma once

#include "b210_board.hpp"

#include <uhd/stream.hpp>

#include <algorithm>
#include <array>
#include <cmath>
#include <memory>
#include <utility>

namespace stand_in {

using Async = uhd::async_metadata_t;
using Received = uhd::rx_metadata_t;

class Receiver : public uhd::rx_streamer {
public:
    explicit Receiver(std::shared_ptr<Board> board) : board(board) {}
    ~Receiver() override { board->rx.channels = 0; }
    size_t get_num_channels() const override { return board->rx.channels; }
    size_t get_max_num_samps() const override { return board->rx.packet(); }

    void issue_stream_cmd(const uhd::stream_cmd_t& command) override {
        board->touch();
        running = command.stream_mode != uhd::stream_cmd_t::STREAM_MODE_STOP_CONTINUOUS;
        if (!running) return;
        if (command.stream_now && board->rx.channels > 1)
            throw uhd::runtime_error("two channels that start now would not be aligned");
        world().note("rx_start");
        world().begin();
        start(command.stream_now ? board->time() : command.time_spec.get_real_secs());
    }

    // As in UHD, the timeout is for each packet, and an error after some samples waits its turn.
    size_t recv(const buffs_type& buffers, size_t wanted, Received& metadata, double timeout,
                bool one_packet) override {
        const double rate = board->rx.rate;
        const long air_offset = std::lround((board->opened - world().began) * rate);
        metadata.reset();
        metadata.has_time_spec = true;
        metadata.time_spec = uhd::time_spec_t::from_ticks(next, rate);
        const long channels = board->rx.channels;
        size_t count = 0;
        while (count < wanted && !(one_packet && count)) {
            if (next == packet_end) {
                const auto error = await_packet(timeout, count == 0);
                if (!count) metadata.error_code = error;
                if (error != Received::ERROR_CODE_NONE) break;
            }
            for (; count < wanted && next < packet_end; count++, next++) {
                for (long i = 0; i < channels; i++)
                    static_cast<Sample*>(buffers[i])[count] = world().hear(i, air_offset + next);
            }
        }
        return count;
    }

private:
    void start(double time) {
        next = packet_end = std::lround(time * board->rx.rate);
        full_at = -1;
    }

    Received::error_code_t await_packet(double timeout, bool may_report) {
        if (board->suffers("unplug")) throw uhd::io_error("usb rx6 transfer status: 5");
        const Side& side = board->rx;
        const double lag = board->time() - next / side.rate;
        const long room = (side.transfers / side.channels + FIFO_PACKETS) * side.packet();
        // A radio with no room stops. The host learns so once it has read all that came before.
        if (running && full_at < 0 && lag * side.rate > room) full_at = next + room;
        if (running && (world().strikes("overflow") || world().strikes("wedge"))) {
            sleep_until(now() + 0.05);
            full_at = next;
        }
        if (running && next == full_at) {
            if (may_report) {
                world().note("overflow");
                // UHD 4 restarts it itself.
                start(board->time() + RESTART_DELAYS[side.channels - 1]);
            }
            return Received::ERROR_CODE_OVERFLOW;
        }
        const double due = board->opened + (next + side.packet()) / side.rate + USB_LATENCY;
        if (!running || board->suffers("wedge") || due > now() + timeout) {
            sleep_until(now() + timeout);
            return Received::ERROR_CODE_TIMEOUT;
        }
        world().note("lag", std::max(now() - due, 0.0));  // how long it waited for the host
        sleep_until(due);
        packet_end += side.packet();
        return Received::ERROR_CODE_NONE;
    }

    const std::shared_ptr<Board> board;
    bool running = false;
    long next = 0, packet_end = 0, full_at = -1;  // in samples, on the board's clock
};

// It keeps to the FPGA's rules: a late packet is discarded, and so is the one after an underflow.
class Transmitter : public uhd::tx_streamer {
public:
    explicit Transmitter(std::shared_ptr<Board> board) : board(board) {}
    size_t get_num_channels() const override { return board->tx.channels; }
    size_t get_max_num_samps() const override { return board->tx.packet(); }

    ~Transmitter() override {
        if (in_burst || starved) world().note("left_open");
        if (busy_until > board->time()) world().note("cut_short");
        board->tx.channels = 0;
    }

    size_t send(const buffs_type& buffers, size_t length, const uhd::tx_metadata_t& metadata,
                double timeout) override {
        world().begin();
        const auto* samples = static_cast<const Sample*>(buffers[0]);
        const auto* second = static_cast<const Sample*>(buffers[board->tx.channels - 1]);
        const auto is_on = [](Sample x) { return x != Sample(0); };
        if (board->tx.channels > 1 && std::any_of(second, second + length, is_on))
            world().note("second_sends");
        size_t done = 0;
        while (done < length && await_transfer(timeout)) {
            const size_t count = std::min<size_t>(length - done, board->tx.packet());
            const double at = metadata.time_spec.get_real_secs() + done / board->tx.rate;
            const bool ends = metadata.end_of_burst && done + count == length;
            queue({samples + done, second + done}, count, metadata.has_time_spec ? at : NEVER, ends);
            done += count;
        }
        if (world().strikes("stall")) sleep_until(now() + world().fault_for);
        return done;
    }

    bool recv_async_msg(Async& message, double timeout) override {
        const double deadline = now() + timeout;
        for (;; sleep_until(std::min(deadline, now() + 1e-3))) {
            Lock lock(mutex);
            if (!board->suffers("unplug")) {
                check_starved(board->time());
                if (!messages.empty() && messages.front().time_spec <= board->time()) {
                    message = messages.front();
                    messages.pop_front();
                    return true;
                }
            }
            if (now() >= deadline) return false;
        }
    }

private:
    bool await_transfer(double timeout) {
        board->touch();
        while (!queued.empty() && queued.front() <= board->time()) queued.pop_front();
        const long in_flight = (long(queued.size()) - FIFO_PACKETS) * board->tx.channels;
        if (in_flight < board->tx.transfers) {
            board->submit("tx2", std::max(in_flight, 0L) + 1);
            return true;
        }
        const double free = board->opened + queued.front(), deadline = now() + timeout;
        sleep_until(std::min(free, deadline));
        return free <= deadline;
    }

    void queue(std::array<const Sample*, 2> samples, size_t count, double at, bool ends) {
        Lock lock(mutex);
        const double rate = board->tx.rate, arrival = board->time() + USB_LATENCY;
        check_starved(arrival);
        if (std::exchange(starved, false)) return;
        if (!in_burst) {
            const double earliest = std::max(arrival, busy_until);
            if (at < earliest - 0.5 / rate)
                return report(Async::EVENT_CODE_TIME_ERROR, earliest, "late");
            const double start = at == NEVER ? earliest : at;
            const long silence = std::lround(std::max(start - busy_until, 0.0) * rate);
            for (auto& sent : world().sent)
                sent.resize(sent.size() + std::min(silence, LONGEST_LOGGED_SILENCE));
            world().note(at == NEVER ? "untimed_burst" : "timed_burst", start);
            busy_until = start;
        }
        const auto level = [](float x) { return int16_t(std::clamp(x, -1.f, 1.f) * FULL_SCALE); };
        for (size_t channel = 0; channel < get_num_channels(); channel++)
            for (const Sample* x = samples[channel]; x < samples[channel] + count; x++)
                world().sent[channel].push_back({level(x->real()), level(x->imag())});
        world().note("samples", count);
        queued.push_back(busy_until += count / rate);
        in_burst = !ends;
        if (ends) report(Async::EVENT_CODE_BURST_ACK, busy_until, "ack");
    }

    void check_starved(double time) {
        if (!in_burst || time <= busy_until) return;
        in_burst = false;
        starved = true;
        report(Async::EVENT_CODE_UNDERFLOW, busy_until, "underflow");
    }

    void report(Async::event_code_t code, double time, const char* name) {
        world().note(name, time);
        for (size_t channel = 0; channel < get_num_channels(); channel++) {
            if (messages.size() == 1000) messages.pop_front();  // the length of UHD's queue
            messages.push_back({channel, true, time, code, {}});
        }
    }

    const std::shared_ptr<Board> board;
    std::mutex mutex;
    bool in_burst = false, starved = false;
    double busy_until = 0;
    std::deque<double> queued;  // when each packet will have left
    std::deque<Async> messages;
};

}  // namespace stand_in
