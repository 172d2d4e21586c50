id: mynah_transmitter
label: Mynah Transmitter
category: '[Mynah]'
flags: [python]

parameters:
- id: efficiency
  label: Bits a symbol
  dtype: real
  default: '4'
- id: frame_version
  label: Frame version
  dtype: enum
  options: ['3', '2']
  default: '3'
- id: modem
  label: Model file
  dtype: file_open
  default: ''
  hide: part
- id: back_off_db
  label: Back-off, dB
  dtype: real
  default: '12'
- id: length
  label: Bytes in all
  dtype: int
  default: '0'
  hide: part
- id: wait
  label: Wait, s
  dtype: real
  default: '0.02'
  hide: part

inputs:
- domain: stream
  dtype: byte

outputs:
- domain: stream
  dtype: complex

templates:
  imports: import mynah.gnuradio
  make: |-
    mynah.gnuradio.Transmitter(
        efficiency=None if ${modem} else ${efficiency},
        frame_version=None if ${modem} else ${frame_version},
        modem=${modem} or None,
        back_off_db=${back_off_db},
        length=${length},
        wait=${wait})

documentation: |-
  Turns bytes into the samples that `mynah tx` would send. Full scale is a magnitude of 1.

  A model file takes the place of the bits a symbol and the version, and the receiver needs it too.
  Bytes leave after the wait once the input pauses. With "Bytes in all" above 0, the stream ends after so many.

file_format: 1
