// The PHY, at the wire's true speed beside the device's clock.
//
// Standard input has frames from preamble to check sequence, each after its length in 16 bits.
// Standard output has the device's in the same way, each with the PHY's clocks so far in 64 more.

#pragma once

#include <poll.h>
#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <cstdio>
#include <deque>
#include <vector>

#include "Vtop.h"

class Line {
 public:
  // Clocks in which an idle device may yet speak: it gathers bytes for a while.
  const uint64_t SETTLING;

  explicit Line(double clocks_per_bit)
      : SETTLING(4096 + 2 * LONGEST_WAIT * 8 * clocks_per_bit), octet_(8 * clocks_per_bit) {}

  bool idle() const { return inward_.empty() && frame_.empty(); }

  // Returns false at the end of the input. The lease runs on the host's time, not the simulation's.
  bool refill(bool wait) {
    pollfd input{STDIN_FILENO, POLLIN, 0};
    const bool arrived = inward_.empty() && poll(&input, 1, wait ? -1 : 0) > 0;
    const double now = std::chrono::duration<double>(Time::now() - began_).count() / TICK_SECONDS;
    ticks_due_ = std::min<uint64_t>(ticks_due_ + uint64_t(now) - ticks_, MOST_TICKS);
    ticks_ = now;
    if (!arrived) return true;

    uint16_t size;
    if (!fetch(&size, sizeof size)) return false;
    std::vector<uint8_t> frame(size);
    if (!fetch(frame.data(), size)) return false;
    for (uint8_t byte : frame) inward_.push_back(VALID | byte);
    inward_.insert(inward_.end(), GAP, 0);
    return true;
  }

  void flush() { fflush(stdout); }

  // One of the device's clocks, and those of the PHY's that fall within it.
  void tick(Vtop& device) {
    for (due_ += 1; due_ >= 2 * octet_; due_ -= octet_) edges(device, false, true);
    const bool both = due_ >= octet_;
    edges(device, true, both);
    due_ -= both * octet_;
  }

 private:
  using Time = std::chrono::steady_clock;
  static constexpr int VALID = 1 << 8, GAP = 12, MOST_TICKS = 32;

  static bool fetch(void* into, size_t size) {
    for (ssize_t got; size; size -= got, into = static_cast<char*>(into) + got)
      if ((got = read(STDIN_FILENO, into, size)) <= 0) return false;
    return true;
  }

  void edges(Vtop& device, bool own, bool phy) {
    if (phy) {
      device.gmii___05Frx = inward_.empty() ? 0 : inward_.front();
      if (!inward_.empty()) inward_.pop_front();
      device.tick = ticks_due_ > 0;
      ticks_due_ -= device.tick;
    }
    device.clk = device.gmii___05Fclock = 0;
    device.eval();
    device.clk = own;
    device.gmii___05Fclock = phy;
    device.eval();
    if (phy) take(device.gmii___05Ftx);
  }

  void take(int octet) {
    clocks_++;
    if (octet & VALID) return frame_.push_back(octet);
    if (frame_.empty()) return;
    const uint16_t size = frame_.size();
    fwrite(&size, sizeof size, 1, stdout);
    fwrite(&clocks_, sizeof clocks_, 1, stdout);
    fwrite(frame_.data(), 1, size, stdout);
    frame_.clear();
  }

  const double octet_;  // In the device's clocks.
  const Time::time_point began_ = Time::now();
  double due_ = 0;
  uint64_t clocks_ = 0, ticks_ = 0, ticks_due_ = 0;
  std::deque<uint16_t> inward_;
  std::vector<uint8_t> frame_;
};
