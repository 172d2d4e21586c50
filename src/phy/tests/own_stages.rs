//! Hooks in the transmit chain, and stages of the user's in the receiver.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::*;
use crate::channel::ArrayChannel;
use crate::ofdm::{Belief, CellKind, Gain, ResourceGrid};

fn at(bits: f64) -> Scheme {
    Scheme::for_efficiency(Efficiency::new(bits).unwrap(), Numerology::default())
}

/// Hands each frame's grids to a function, and then gives a flat channel from the known cells.
struct Spy<F>(F);

impl<F: FnMut(&ResourceGrid, &ResourceGrid<Belief>) + Send + Sync + 'static> ChannelEstimator
    for Spy<F>
{
    fn estimate(
        &mut self,
        heard: &ResourceGrid,
        sent: &ResourceGrid<Belief>,
        channel: &mut ResourceGrid<Gain>,
    ) {
        self.0(heard, sent);
        let map = heard.map();
        for (antenna, k) in
            (0..heard.antennas()).flat_map(|a| (0..map.subcarriers()).map(move |k| (a, k)))
        {
            let cells = || (0..map.symbols()).map(|s| (heard[(antenna, s, k)], sent[(0, s, k)]));
            let energy: f32 = cells().map(|(_, x)| x.mean.norm_sqr()).sum();
            let gain = cells().map(|(y, x)| y * x.mean.conj()).sum::<Complex32>() / energy;
            (0..map.symbols()).for_each(|s| {
                channel[(antenna, s, k)] = Gain { gain, noise: 0.1 * gain.norm_sqr() }
            });
        }
    }
}

/// Divides the first antenna's cells by their gains.
struct ZeroForcing;

impl SymbolDetector for ZeroForcing {
    fn detect(
        &mut self,
        heard: &ResourceGrid,
        channel: &ResourceGrid<Gain>,
        symbols: &mut [Complex32],
        noise: &mut [f32],
    ) {
        for (i, (symbol, subcarrier)) in heard.map().data_cells().enumerate() {
            let Gain { gain, noise: n0 } = channel[(0, symbol, subcarrier)];
            (symbols[i], noise[i]) = (heard[(0, symbol, subcarrier)] / gain, n0 / gain.norm_sqr());
        }
    }
}

#[test]
fn the_receivers_grid_is_the_senders_times_a_channel_that_stands_still_whatever_the_offsets() {
    for (bits, antennas) in [(2.0, 1), (2.0, 2), (0.5, 1)] {
        let scheme = at(bits);
        let (keep, kept) = crossbeam_channel::unbounded();
        let framer = Framer::new(&scheme, DEFAULT_BACK_OFF_DB)
            .on_grid(move |grid| drop(keep.send(grid.clone())));
        let mut samples = Transmitter::with_framer(&scheme, framer)
            .process(packets(1, 8000).remove(0))
            .unwrap()
            .unwrap()
            .samples;
        samples.extend([Complex32::ZERO; 100]);
        // The clock's offset moves the last windows by more than a sample.
        let offsets = Impairments { cfo_hz: 31e3, clock_ppm: 70.0, ..Impairments::default() };
        let noise = scheme.noise_power(DEFAULT_BACK_OFF_DB, 30.0);
        let heard = ArrayChannel::new(&Channel::new(offsets, 8e6, noise, 1).unwrap(), 1, antennas)
            .unwrap()
            .process([&samples, &[]]);
        let (show, shown) = crossbeam_channel::unbounded();
        let reception = Reception::default().with_estimator(move || {
            let show = show.clone();
            Spy(move |heard: &ResourceGrid, sent: &ResourceGrid<Belief>| {
                drop(show.send((heard.clone(), sent.clone())))
            })
        });
        let mut receiver = Receiver::new(&reception, &Monitor::default());
        assert_eq!(receiver.push_both(&heard[0], &heard[1]).len() + receiver.finish().len(), 1);

        let (sent, (heard, known)) = (kept.recv().unwrap(), shown.recv().unwrap());
        let map = heard.map();
        assert_eq!((heard.antennas(), map.symbols()), (antennas, sent.map().symbols()));
        let cells = || (0..map.symbols()).flat_map(|s| (0..map.subcarriers()).map(move |k| (s, k)));
        for (s, k) in cells() {
            let expected = match map.kind(s, k) {
                CellKind::Data => Belief::default(),
                _ => Belief { mean: sent[(0, s, k)], variance: 0.0 },
            };
            assert_eq!(known[(0, s, k)], expected);
        }
        assert!(map.data_cells().eq(cells().filter(|&(s, k)| map.kind(s, k) == CellKind::Data)));
        for (antenna, k) in (0..antennas).flat_map(|a| [0, 27, 53].map(|k| (a, k))) {
            let pairs = || (0..map.symbols()).map(|s| (heard[(antenna, s, k)], sent[(0, s, k)]));
            let energy: f32 = pairs().map(|(_, x)| x.norm_sqr()).sum();
            let gain = pairs().map(|(y, x)| y * x.conj()).sum::<Complex32>() / energy;
            let error: f32 = pairs().map(|(y, x)| (y / gain - x).norm_sqr()).sum();
            let level_db = 10.0 * gain.norm_sqr().log10();
            assert!(
                error < 3e-3 * energy && (level_db + 12.0).abs() < 0.5,
                "{} at {level_db} dB",
                error / energy
            );
        }
    }
}

#[test]
fn a_detector_of_ones_own_gets_mynahs_estimate_and_its_retries_even_on_a_moving_channel() {
    let scheme = at(4.0);
    let echoes = vec![
        Echo::default(),
        Echo { delay: 3, gain_db: -10.0, doppler_hz: 900.0, ..Echo::default() },
    ];
    let moving = Impairments { echoes, cfo_hz: 7e3, ..Impairments::default() };
    let heard = through(&moving, 8e6, 13.1, &bursts(&scheme, &packets(60, 1500)).concat());
    let own = receive_in(&Reception::default().with_detector(|| ZeroForcing), &heard, 5000).0.len();
    let usual = receive(&heard).0.len();
    assert!(own.abs_diff(usual) <= 1 && (10..60).contains(&usual), "{own} against {usual}");
}

/// Mynah's decoder, with a count of its calls.
struct Counted(Decoder, Arc<AtomicUsize>);

impl PayloadDecoder for Counted {
    fn decode(&mut self, frame: &Soft) -> Decoded {
        self.1.fetch_add(1, Ordering::Relaxed);
        self.0.decode(frame)
    }
}

#[test]
fn a_decoder_of_ones_own_gets_each_copy_and_their_sum() {
    let sent = packets(5, 1500);
    let once = bursts(&scheme("qam16", "wifi-1944-12"), &sent).concat();
    // One copy needs about 7 dB.
    let heard = through(&Impairments::default(), 8e6, 5.0, &once.repeat(2));
    let calls = Arc::new(AtomicUsize::new(0));
    let counter = calls.clone();
    let monitor = Monitor::default();
    let shared = monitor.clone();
    let reception = Reception::default().with_decoder(move || {
        Counted(Decoder::new(&Reception::default(), &shared), counter.clone())
    });
    let mut receiver = Receiver::new(&reception, &monitor);
    let (received, statistics) =
        ([receiver.push(&heard), receiver.finish()].concat(), monitor.statistics());
    assert!(received == sent && statistics.frames_combined == 5 && statistics.frames_valid == 5);
    assert_eq!(calls.load(Ordering::Relaxed), 15);
}

#[test]
fn hooks_act_in_their_order_and_the_clamp_comes_last() {
    let (scheme, sent) = (at(2.0), packets(1, 500));
    let send = |framer| {
        Transmitter::with_framer(&scheme, framer).process(sent[0].clone()).unwrap().unwrap()
    };
    let framer = || Framer::new(&scheme, DEFAULT_BACK_OFF_DB);
    let plain = send(framer()).samples;
    // Halving every cell halves all that follows the preamble, the training symbols too.
    let halved = send(framer().on_grid(|grid| {
        (0..grid.map().symbols())
            .for_each(|s| grid.row_mut(0, s).iter_mut().for_each(|x| *x *= 0.5));
    }));
    assert_eq!(halved.samples[..288], plain[..288]);
    assert!(halved.samples.iter().zip(&plain).skip(288).all(|(x, y)| (2.0 * x - y).norm() < 1e-5));
    assert_eq!(receive(&through(&Impairments::default(), 8e6, 25.0, &halved.samples)).0, sent);

    let loud = framer().on_samples(|samples| samples.iter_mut().for_each(|x| *x *= 8.0));
    let burst = send(loud.on_samples(|samples| samples[0] = Complex32::new(f32::NAN, 0.0)));
    assert!(burst.samples.iter().all(|x| x.norm() < 1.0) && burst.samples[0] == Complex32::ZERO);
    assert!(burst.clipped as usize > plain.len() / 2);
}
