"""Models of the chips round the firmware: the microcontroller's peripherals, the front ends and an SD card."""
