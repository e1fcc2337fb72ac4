// Clocks the device, with its link on standard input and output. It ends when that input does.
//
//     program CLOCKS_PER_BIT PULSES_DESCRIPTOR SETTINGS_DESCRIPTOR

#include <cstdint>
#include <cstdio>
#include <cstdlib>

#include "Vtop.h"
#include "optics.h"
#include "pins.h"
#ifdef ETHERNET
#include "ethernet.h"
#else
#include "uart.h"
#endif

constexpr uint64_t EXCHANGE_EVERY = 512;  // Clocks between system calls.
constexpr int RESET_CLOCKS = 64;

int main(int argc, char** argv) {
  FILE* pulses = argc == 4 ? fdopen(atoi(argv[2]), "rb") : nullptr;
  FILE* numbers = argc == 4 ? fdopen(atoi(argv[3]), "rb") : nullptr;
  if (pulses == nullptr || numbers == nullptr) {
    fprintf(stderr, "usage: %s CLOCKS_PER_BIT PULSES_DESCRIPTOR SETTINGS_DESCRIPTOR\n", argv[0]);
    return 2;
  }
  Line line(atof(argv[1]));
  Settings settings(numbers);
  const double period = settings.next();
  Playback playback(pulses, period, settings.next());
  Returns returns(settings, period);
#ifdef CONVERTER
  FrontEnd front_end(settings, period);
  const double memory = front_end.memory();
#else
  const double memory = period;
#endif
  Pins pins;
  double now = 0;
  bool armed = false;

  Vtop device;
  device.rst = 1;
  for (int clock = 0; clock < RESET_CLOCKS; clock++) line.tick(device);
  device.rst = 0;

  for (uint64_t quiet = 0; line.refill(quiet > line.SETTLING);) {
    for (uint64_t clock = 0; clock < EXCHANGE_EVERY; clock++) {
      now += period;
      if (device.armed && !armed) {
        pins = {};
        playback.restart();
        returns.restart(pins, now);
      }
      armed = device.armed;
      bool lit = armed;
#ifdef CONVERTER
      lit &= !device.front_end___05Ftesting;
#endif
      Orders orders{device.pixels};
#ifdef CONTROLS
      orders = {device.pixels, device.laser_period * period, !!device.trigger, !!device.gate};
#endif
      if (lit && returns.given()) returns.shine(pins, now, orders);
      else if (lit) playback.shine(pins, now, orders);
      pins.forget(now - memory);
      device.laser = pins.laser.at(now);
      device.detector = pins.detector.at(now);
      device.advance = pins.advance.at(now);
#ifdef CONTROLS
      device.frame = pins.frame.at(now);
#endif
#ifdef CONVERTER
      front_end.drive(device, pins, now);
#endif
      line.tick(device);
      quiet = !device.busy && line.idle() ? quiet + 1 : 0;
    }
    line.flush();
  }
}
