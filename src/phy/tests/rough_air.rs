//! The receiver among movement, interferers and imperfect radios. docs/rough-air.md has the figures.

use super::*;

const RATE: f64 = 8e6;
/// Where `rx` delivers 90% of the frames on clean air, at 4 bits a symbol.
const CLEAN_DB: f64 = 12.45;
const HOPS: &str = "bandwidth_hz = 1e6, hop_span_hz = 6e6, duration_us = 366, period_us = 625";

fn channel(text: &str) -> Impairments {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    Impairments { cfo_hz: 7e3, ..Impairments::open(file.path().to_str().unwrap()).unwrap() }
}

fn shaped(bits: f64) -> Scheme {
    Scheme::for_efficiency(Efficiency::new(bits).unwrap(), Numerology::default())
}

/// Frames of 1,500 bytes, each with a gap after it.
fn frames(scheme: &Scheme, count: u32) -> Vec<Complex32> {
    let with_gap = |burst: Vec<Complex32>| burst.into_iter().chain([Complex32::ZERO; 131]);
    bursts(scheme, &packets(count, 1500)).into_iter().flat_map(with_gap).collect()
}

fn delivered(samples: &[Complex32], text: &str, snr_db: f64) -> usize {
    receive(&through(&channel(text), RATE, snr_db, samples)).0.len()
}

#[test]
fn each_trouble_costs_no_more_than_is_documented() {
    let samples = frames(&shaped(4.0), 100);
    let hopper =
        |kind, dbfs| format!("interferers = [{{ kind = '{kind}', level_dbfs = {dbfs}, {HOPS} }}]");
    let echo = |delay, hz| {
        format!(
            "echoes = [{{ delay = 0 }}, {{ delay = {delay}, gain_db = -10, doppler_hz = {hz} }}]"
        )
    };
    for (text, extra_db) in [
        (echo(3, 400), 1.0),
        (echo(7, -1200), 1.5),
        // One symbol's pilots cannot tell this delay from none.
        (echo(5, 800).replace("-10", "-6"), 1.8),
        ("gain_steps = { step_db = 2, period_us = 590 }".into(), 0.5),
        ("gain_steps = { step_db = 6, period_us = 330 }".into(), 1.5),
        ("tones = [{ offset_hz = 1.3195e6, level_dbfs = -22 }]".into(), 0.25),
        (
            "tones = [{ offset_hz = -2e6, level_dbfs = 0 }, { offset_hz = 4e3, level_dbfs = -5 }]"
                .into(),
            0.7,
        ),
        (hopper("noise", -22), 1.9),
        (hopper("noise", -12), 5.0),
        (hopper("gfsk", -12), 4.0),
        (hopper("psk", -22), 2.6),
    ] {
        let count = delivered(&samples, &text, CLEAN_DB + extra_db);
        assert!(count >= 90, "{count} through {text}");
    }
}

#[test]
fn each_trouble_costs_version_3_no_more_than_is_documented() {
    let frames = |bits: f64| {
        let sent = packets(70, lean(bits).usual_payload(0));
        let with_gap = |burst: Vec<Complex32>| burst.into_iter().chain([Complex32::ZERO; 131]);
        Vec::from_iter(bursts(&lean(bits), &sent).into_iter().flat_map(with_gap))
    };
    let (usual, fast) = (frames(4.0), frames(6.0));
    let interferer = |fields: &str| format!("interferers = [{{ {fields} }}]");
    let hopper = |kind, dbfs| interferer(&format!("kind = '{kind}', level_dbfs = {dbfs}, {HOPS}"));
    let echo = "echoes = [{ delay = 0 }, { delay = 3, gain_db = -10, doppler_hz = 400 }]";
    let fading =
        "tdl = { profile = 'c', delay_spread_ns = 100, speed_kmh = 50 }\nfading = 'rayleigh'";
    for (samples, text, snr_db, least) in [
        (&usual, echo.into(), 13.5, 63),
        (&usual, "gain_steps = { step_db = 2, period_us = 590 }".into(), 12.9, 63),
        (&usual, "tones = [{ offset_hz = 1.3195e6, level_dbfs = -22 }]".into(), 12.7, 63),
        (&usual, interferer("level_dbfs = -6, duration_us = 25, period_us = 625"), 14.0, 63),
        (&usual, hopper("noise", -22), 14.5, 63),
        (&usual, hopper("noise", -12), 16.8, 63),
        (&usual, hopper("gfsk", -12), 16.0, 63),
        // A fade must not pass for steps in the gain.
        (&usual, fading.into(), 32.0, 69),
        (&fast, "iq_gain_db = 1\niq_phase_deg = 6".into(), 18.9, 63),
        (&fast, "tx_iq_gain_db = 1\ntx_iq_phase_deg = 6".into(), 19.0, 63),
    ] {
        let count = delivered(samples, &text, snr_db);
        assert!(count >= least, "{count} through {text}");
    }
}

#[test]
fn an_image_is_undone_at_either_end_or_both_with_any_carrier_offset() {
    let samples = frames(&shaped(6.0), 40);
    for (receiver, sender) in [(1.0, 0.0), (0.0, 1.0), (1.0, -0.7)] {
        for cfo_hz in [0.0, 31e3, -200e3] {
            let impairments = Impairments {
                iq_gain_db: receiver,
                iq_phase_deg: 6.0 * receiver,
                tx_iq_gain_db: sender,
                tx_iq_phase_deg: 6.0 * sender,
                cfo_hz,
                ..Impairments::default()
            };
            // Clean air needs 18.7 dB.
            let count = receive(&through(&impairments, RATE, 19.1, &samples)).0.len();
            assert!(count >= 37, "{count} through {impairments:?}");
        }
    }
}

#[test]
fn a_burst_is_survived_on_the_payload_the_preamble_or_a_training_symbol() {
    let samples = frames(&shaped(4.0), 50);
    let period_us = (samples.len() / 50) as f64 / 8.0;
    // In samples, and in dB against the signal.
    for (start, length, level_db, extra_db) in [
        (2000, 200, 6, 1.2),
        (700, 200, 25, 1.5),
        (40, 200, 6, 0.4),
        (0, 120, 20, 0.4),
        (160, 120, 20, 0.4),
        (270, 100, 15, 0.5),
        (390, 50, 15, 0.5),
    ] {
        let text = format!(
            "interferers = [{{ level_dbfs = {}, start_us = {}, duration_us = {}, period_us = {period_us} }}]",
            level_db - 12,
            f64::from(start) / 8.0,
            f64::from(length) / 8.0
        );
        let count = delivered(&samples, &text, CLEAN_DB + extra_db);
        assert!(count >= 45, "{count} through {text}");
    }
}

#[test]
fn version_1_frames_and_wide_symbols_are_followed_too() {
    let moving = "echoes = [{ delay = 0 }, { delay = 3, gain_db = -10, doppler_hz = 400 }]";
    let stepping = "gain_steps = { step_db = 2, period_us = 590 }";
    // `learned8` needs 14.7 dB on clean air.
    let samples = frames(&scheme("learned8", "wifi-1944-12"), 60);
    assert!(delivered(&samples, moving, 16.0) >= 54 && delivered(&samples, stepping, 15.6) >= 54);

    let numerology = Numerology::new(256, None, None).unwrap();
    let samples = bursts(&Scheme { numerology, ..shaped(4.0) }, &packets(20, 6000)).concat();
    let text = format!("{moving}\ninterferers = [{{ level_dbfs = -22, {HOPS} }}]");
    let reception = Reception { numerology, ..Reception::default() };
    let count =
        receive_in(&reception, &through(&channel(&text), RATE, 16.0, &samples), 9999).0.len();
    assert!(count >= 18, "{count}");
}

#[test]
fn a_long_frame_follows_many_cycles_of_movement() {
    let samples = bursts(&shaped(2.0), &packets(5, 16_000)).concat();
    // Clean air needs 5.3 dB.
    let text = "echoes = [{ delay = 0 }, { delay = 4, gain_db = -4, doppler_hz = 500 }]";
    assert_eq!(delivered(&samples, text, 7.5), 5);
}

#[test]
fn an_idle_carrier_is_no_burst_at_any_offset_and_hides_no_frame() {
    let quiet = vec![Complex32::ZERO; 1_600_000];
    let samples = frames(&shaped(4.0), 30);
    for offset_hz in [0.0, 150.0, 700.0, 2e3, -5e3, 9e3, 16e3, -31e3, 62.5e3, 1e6, -3.9e6] {
        for dc in ["", "dc_dbfs = -15"] {
            // 30 dB over the noise.
            let text = format!("tones = [{{ offset_hz = {offset_hz}, level_dbfs = 5.7 }}]\n{dc}");
            let statistics = receive(&through(&channel(&text), RATE, 13.0, &quiet)).1;
            // That is 10 a second.
            assert!(statistics.frames_detected <= 2, "{statistics:?} with {text}");
            let count = delivered(&samples, &text, 13.2);
            assert!(count >= 28, "{count} through {text}");
        }
    }
}

#[test]
fn a_tone_under_the_noise_is_found_among_frames() {
    let text = "tones = [{ offset_hz = -2.19e6, level_dbfs = -34 }]";
    let count = delivered(&frames(&shaped(6.0), 200), text, 19.0);
    assert!(count >= 160, "{count}");
}

#[test]
fn a_carrier_may_wander_and_come_and_go() {
    let samples = frames(&shaped(4.0), 200);
    let mut heard = through(&Impairments::default(), RATE, 14.0, &samples);
    let mut carrier = vec![Complex32::ONE; heard.len()];
    carrier.chunks_mut(200_000).step_by(2).for_each(|off| off.fill(Complex32::ZERO));
    let oscillator = Impairments { cfo_hz: 11e3, linewidth_hz: 60.0, ..Impairments::default() };
    let carrier = Channel::new(oscillator, RATE, 0.0, 1).unwrap().process(&carrier);
    heard.iter_mut().zip(carrier).for_each(|(y, x)| *y += x * 0.5);
    let (packets, statistics) = receive(&heard);
    assert!(packets.len() >= 190 && statistics.frames_detected <= 205, "{statistics:?}");
}

/// The separate stages cannot go back, so they show what one try gives.
#[test]
fn a_second_estimate_from_the_decoders_symbols_saves_frames() {
    let moving = "echoes = [{ delay = 0 }, { delay = 3, gain_db = -10, doppler_hz = 900 }]";
    for (scheme, snr_db) in [
        (shaped(4.0), 13.1),
        (scheme("learned8", "wifi-1944-12"), 15.0),
        // The whole frame is one transport block of two code blocks.
        (scheme("qam64", "nr-12032-18048"), 14.1),
    ] {
        let heard = through(&channel(moving), RATE, snr_db, &frames(&scheme, 150));
        let (reception, monitor) = (Reception::default(), Monitor::default());
        let mut equalizer = Equalizer::new(reception.numerology, &monitor);
        let mut demapper = Demapper::new(&reception, &monitor);
        let mut decoder = Decoder::new(&reception, &monitor);
        let captured = Synchronizer::new(reception.numerology, &monitor).push(&heard);
        let once =
            |frame: &Captured| decoder.process(demapper.demap(equalizer.equalize(frame))?).unwrap();
        let once = captured.iter().filter_map(once).count();
        let retried = receive(&heard).0.len();
        assert!(retried >= once + 8, "{retried} against {once}");
    }
}

#[test]
fn frames_are_not_taken_for_tones() {
    let clipping = "gain_db = 22\nadc_bits = 12\ndc_dbfs = -55";
    for (scheme, gap, text) in [
        (scheme("bpsk", "wifi-648-12"), 7001, clipping),
        (scheme("qam256", "none"), 0, ""),
        (shaped(7.0), 0, "echoes = [{ delay = 0 }, { delay = 7 }]"),
        (shaped(0.25), 0, ""),
    ] {
        let with_gap = |burst: Vec<Complex32>| [burst, vec![Complex32::ZERO; gap]].concat();
        let samples =
            Vec::from_iter(bursts(&scheme, &packets(600, 30)).into_iter().flat_map(with_gap));
        let heard = through(&channel(text), RATE, 70.0, &samples);
        let captured = Synchronizer::new(Numerology::default(), &Monitor::default()).push(&heard);
        assert!(captured.len() >= 590);
        for Captured { position, samples, .. } in &captured[1..] {
            assert!(
                heard[*position as usize..].starts_with(samples),
                "{position} with a gap of {gap}"
            );
        }
    }
}
