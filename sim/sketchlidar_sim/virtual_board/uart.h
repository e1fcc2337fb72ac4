// The far end of the device's serial line. Standard input goes to its rx pin bit by bit, and its
// tx pin comes back as standard output.

#pragma once

#include <poll.h>
#include <unistd.h>

#include <cstdint>
#include <cstdio>
#include <vector>

#include "Vtop.h"

constexpr int FRAME_BITS = 10;  // Start, eight of data, stop.

// The host's transmitter.
class Sender {
 public:
  explicit Sender(int divisor) : divisor_(divisor) {}

  bool idle() const { return clocks_left_ == 0 && next_ == size_; }

  // Fetches more bytes once the last have gone, and returns false at the end of the input.
  bool refill(bool wait) {
    pollfd input{STDIN_FILENO, POLLIN, 0};
    if (next_ < size_ || poll(&input, 1, wait ? -1 : 0) <= 0) return true;
    next_ = 0;
    size_ = read(STDIN_FILENO, bytes_, sizeof bytes_);
    return size_ > 0;
  }

  bool level() {
    if (clocks_left_ == 0) {
      if (next_ == size_) return true;
      frame_ = 1 << 9 | bytes_[next_++] << 1;
      clocks_left_ = FRAME_BITS * divisor_;
    }
    return frame_ >> (FRAME_BITS - 1 - --clocks_left_ / divisor_) & 1;
  }

 private:
  const int divisor_;
  uint8_t bytes_[4096];
  ssize_t next_ = 0, size_ = 0;
  int frame_ = 0, clocks_left_ = 0;
};

// The host's receiver.
class Listener {
 public:
  explicit Listener(int divisor) : divisor_(divisor) {}

  bool idle() const { return clock_ < 0; }

  void sample(bool level) {
    if (idle() && level) return;
    if (++clock_ % divisor_ != divisor_ / 2) return;
    frame_ = frame_ >> 1 | level << 9;
    if (clock_ / divisor_ < FRAME_BITS - 1) return;
    if (level) bytes_.push_back(frame_ >> 1);
    clock_ = -1;
  }

  // Waits while nobody reads, so a board that is left running costs nothing.
  void flush() {
    fwrite(bytes_.data(), 1, bytes_.size(), stdout);
    fflush(stdout);
    bytes_.clear();
  }

 private:
  const int divisor_;
  std::vector<uint8_t> bytes_;
  int frame_ = 0, clock_ = -1;
};

class Line {
 public:
  static constexpr uint64_t SETTLING = 4096;  // Clocks in which an idle device may yet speak.

  explicit Line(double clocks_per_bit) : sender_(clocks_per_bit), listener_(clocks_per_bit) {}

  bool idle() const { return sender_.idle() && listener_.idle(); }
  bool refill(bool wait) { return sender_.refill(wait); }
  void flush() { listener_.flush(); }

  void tick(Vtop& device) {
    device.rx = sender_.level();
    for (int level : {0, 1}) {
      device.clk = level;
      device.eval();
    }
    if (!device.rst) listener_.sample(device.tx);
  }

 private:
  Sender sender_;
  Listener listener_;
};
