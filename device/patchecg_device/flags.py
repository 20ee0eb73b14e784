"""What is known of one frame (a sample from each channel), as the bits of one byte."""

LEAD_OFF = 1  # an electrode is loose, or the amplifier is still recovering from that
CLIPPED = 2  # the first ECG channel is at the front end's rail
GAP = 4  # the frame was never sampled, so its values mean nothing
BEAT = 8  # an R peak
NOISY = 16  # there is a signal, but too much noise to tell beats in it
DIFFERENT = 32  # with BEAT: its shape is not the wearer's usual one
UPSTROKE = 128  # the first part of what is likely a QRS complex: only inside the signal path, which clears it

NO_SIGNAL = LEAD_OFF | GAP
