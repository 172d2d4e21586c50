id: mynah_receiver
label: Mynah Receiver
category: '[Mynah]'
flags: [python]

parameters:
- id: modem
  label: Model file
  dtype: file_open
  default: ''
  hide: part
- id: stages
  label: Own stages
  dtype: raw
  default: None
  hide: part

inputs:
- domain: stream
  dtype: complex

outputs:
- domain: stream
  dtype: byte

templates:
  imports: import mynah.gnuradio
  make: mynah.gnuradio.Receiver(modem=${modem} or None, stages=${stages})

documentation: |-
  Gives the bytes of each frame that passes its CRC, once, in the order that they come. It reads the rest from each header.

  A frame's first byte has the tags "offset", its place in the sender's stream, and "snr_db".
  Own stages are a mynah.Stages.

file_format: 1
