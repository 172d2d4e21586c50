//! What sets the virtual Pluto, bladeRF, LimeSDR, RTL-SDR and Airspy apart. The habits are from their drivers' sources.

use super::front_end::{Datasheet, Span};

pub(super) struct Habits {
    pub sheet: Datasheet,
    /// In Hz. A driver that lists single rates reads any other back, and runs at the first.
    pub rates: &'static [Span],
    /// Its analogue filter has this width in Hz until it is set. `None` if it follows the rate.
    pub first_bandwidth: Option<f64>,
    /// Samples come in buffers of at least this many seconds, if that is more than the MTU.
    pub read_seconds: f64,
    /// The buffers that the driver holds, by direction. With none it cannot send.
    pub buffers: [usize; 2],
    pub reports_overflow: bool,
    pub has_stamps: bool,
    pub has_status: bool,
    /// A write waits for room for good if its timeout is under this many seconds.
    pub ignores_timeouts_under: f64,
    /// The place among the transmit gains of one that acts on the samples, ahead of the converter.
    pub digital_gain: Option<usize>,
}

const PLAIN: Datasheet = Datasheet {
    driver: "",
    hardware: "",
    full_duplex: true,
    mtu: 4096,
    channels: 1,
    antennas: [&["TX"], &["RX"]],
    gains: [&[], &[]],
    tuners: &["RF"],
    clocks: &[],
    frequencies: (70e6, 3.8e9),
    tolerance_ppm: 2.0,
    linewidth_hz: 5.0,
    level_db: [-80.0, -5.0],
    converter_bits: 12,
    converter_noise_dbfs: -70.0,
    dc_dbfs: -50.0,
    iq_phase_deg: 0.3,
};

const RECEIVER: Habits = Habits {
    sheet: PLAIN,
    rates: &[],
    first_bandwidth: None,
    read_seconds: 0.0,
    buffers: [0, 15],
    reports_overflow: true,
    has_stamps: false,
    has_status: false,
    ignores_timeouts_under: 0.0,
    digital_gain: None,
};

pub(super) static PLUTO: Habits = Habits {
    sheet: Datasheet {
        driver: "PlutoSDR",
        hardware: "ADALM-PLUTO",
        gains: [&[("PGA", 89.0, 0.25)], &[("PGA", 73.0, 1.0)]],
        tolerance_ppm: 25.0,
        ..PLAIN
    },
    rates: &[(65e3, 61.44e6)],
    first_bandwidth: Some(1e6),
    read_seconds: 1.0 / 60.0,
    buffers: [4, 4],
    reports_overflow: false,
    ignores_timeouts_under: f64::INFINITY,
    ..RECEIVER
};

pub(super) static BLADERF: Habits = Habits {
    sheet: Datasheet {
        driver: "bladeRF",
        hardware: "bladeRF",
        gains: [&[("dsa", 60.0, 1.0)], &[("full", 60.0, 1.0)]],
        clocks: &["internal"],
        level_db: [-25.0, 5.0],
        ..PLAIN
    },
    rates: &[(160e3, 40e6)],
    first_bandwidth: Some(18e6),
    buffers: [32, 32],
    has_stamps: true,
    has_status: true,
    ignores_timeouts_under: 1e-3,
    ..RECEIVER
};

pub(super) static LIME: Habits = Habits {
    sheet: Datasheet {
        driver: "FX3",
        hardware: "LimeSDR-USB",
        mtu: 1020,
        gains: [
            &[("PAD", 52.0, 1.0), ("IAMP", 12.0, 1.0)],
            &[("LNA", 30.0, 1.0), ("TIA", 12.0, 3.0), ("PGA", 19.0, 1.0)],
        ],
        tuners: &["RF", "BB"],
        clocks: &["internal"],
        level_db: [-45.0, 5.0],
        ..PLAIN
    },
    rates: &[(100e3, 61.44e6)],
    first_bandwidth: Some(5e6),
    buffers: [256, 256],
    reports_overflow: false,
    has_stamps: true,
    has_status: true,
    digital_gain: Some(1),
    ..RECEIVER
};

pub(super) static RTL_SDR: Habits = Habits {
    sheet: Datasheet {
        driver: "RTLSDR",
        hardware: "R820T",
        full_duplex: false,
        mtu: 131_072,
        gains: [&[], &[("TUNER", 49.0, 1.0)]],
        frequencies: (24e6, 1.766e9),
        tolerance_ppm: 30.0,
        level_db: [0.0, 17.0],
        converter_bits: 8,
        converter_noise_dbfs: -48.0,
        ..PLAIN
    },
    rates: &[(900e3, 3.2e6)],
    ..RECEIVER
};

pub(super) static AIRSPY: Habits = Habits {
    sheet: Datasheet {
        driver: "Airspy",
        hardware: "Airspy",
        full_duplex: false,
        mtu: 65_536,
        gains: [&[], &[("LNA", 15.0, 1.0), ("MIX", 15.0, 1.0), ("VGA", 15.0, 1.0)]],
        frequencies: (24e6, 1.8e9),
        level_db: [0.0, 10.0],
        ..PLAIN
    },
    rates: &[(10e6, 10e6), (2.5e6, 2.5e6)],
    ..RECEIVER
};
