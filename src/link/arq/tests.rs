use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;

use super::frame::WINDOW;
use super::*;
use crate::base::property;
use crate::base::rng::Rng;

fn pass(from: &mut Arq, to: &mut Arq) -> RxEvent {
    to.receive(&from.compose(1000, 0, StationInfo::default(), false))
}

/// The binding rule of release 0.1: the first station heard is the peer for good, and is offered
/// room at once.
#[derive(Default)]
struct Released {
    peer: Option<u32>,
    number: u32,
    latest: u32,
    /// The room that it has been offered, and the bytes that it has been sent.
    room: u64,
    bytes: usize,
}

impl Released {
    const ID: u32 = 77;

    fn hear(&mut self, end: &mut Arq) {
        let payload = end.compose(1000, 0, StationInfo::default(), false);
        let frame = Frame::parse(&payload).unwrap();
        if payload[0] == 1
            && [0, Self::ID].contains(&frame.to)
            && *self.peer.get_or_insert(frame.from) == frame.from
        {
            self.latest = frame.number;
            self.room = self.room.max(frame.limit);
            self.bytes += frame.chunks.iter().map(|(_, data)| data.len()).sum::<usize>();
        }
    }

    fn frame(&mut self) -> Vec<u8> {
        self.number += 1;
        Frame {
            from: Self::ID,
            to: self.peer.unwrap_or(0),
            number: self.number,
            latest: self.latest,
            limit: WINDOW as u64,
            ..Frame::default()
        }
        .to_bytes()
    }
}

#[test]
fn a_released_node_links_whoever_speaks_first_but_not_with_a_named_end() {
    for (network, speaks_first) in [(None, false), (None, true), (Some(5), true)] {
        let mut released = Released::default();
        let mut end = Arq { network, station_tag: 9, ..Arq::new(1) };
        end.write(0, b"data");
        if speaks_first {
            end.receive(&released.frame());
        }
        for _ in 0..3 {
            released.hear(&mut end);
            end.receive(&released.frame());
        }
        let linked = network.is_none();
        assert_eq!([end.is_connected(), released.room > 0, released.bytes == 7], [linked; 3]);
    }
}

#[test]
fn no_data_moves_with_a_released_node_that_only_overheard_a_hello() {
    let mut released = Released::default();
    let [mut a, mut b] = [1, 2].map(Arq::new);
    a.write(0, b"for b");
    released.hear(&mut a);
    pass(&mut a, &mut b);
    for _ in 0..4 {
        pass(&mut b, &mut a);
        a.receive(&released.frame());
        released.hear(&mut a);
        pass(&mut a, &mut b);
    }
    assert_eq!((a.peer(), released.room, released.bytes), (Some(2), 0, 0));
}

#[test]
fn an_end_that_dropped_its_candidate_too_soon_still_gets_all_of_its_data() {
    let [mut a, mut b] = [1, 2].map(Arq::new);
    a.write(0, b"data");
    for _ in 0..2 {
        pass(&mut a, &mut b);
        pass(&mut b, &mut a);
    }
    assert!(a.is_connected() && !b.is_connected());
    b.drop_candidate();
    for _ in 0..4 {
        pass(&mut a, &mut b);
        pass(&mut b, &mut a);
    }
    assert_eq!(b.read(), Some((0, b"data".to_vec().into())));
}

#[test]
fn a_reader_that_stops_holds_the_writer_up_and_no_buffer_grows() {
    let [mut writer, mut reader] = [1, 2].map(Arq::new);
    let round = |writer: &mut Arq, reader: &mut Arq| {
        if writer.backlog() < 50_000 {
            writer.write(0, &[7; 16_000]);
        }
        reader.receive(&writer.compose(16_000, 0, StationInfo::default(), false));
        writer.receive(&reader.compose(0, 0, StationInfo::default(), false));
    };
    (0..600).for_each(|_| round(&mut writer, &mut reader));
    assert_eq!((writer.progress()[0], writer.has_data()), (WINDOW as u64, false));
    while reader.read().is_some() {}
    (0..3).for_each(|_| round(&mut writer, &mut reader));
    assert!(writer.progress()[0] > WINDOW as u64);
}

fn connected_pair() -> [Arq; 2] {
    let [mut a, mut b] = [1, 2].map(Arq::new);
    for _ in 0..3 {
        pass(&mut a, &mut b);
        pass(&mut b, &mut a);
    }
    assert!(a.is_connected() && b.is_connected());
    [a, b]
}

/// What one end, or the channel from it, does next.
#[derive(Clone, Debug)]
enum Event {
    /// Sends a frame of this capacity, which arrives at once.
    Pass(usize),
    /// Sends a frame that the channel holds back. It is lost unless it is replayed.
    Hold(usize),
    /// Delivers any frame that was sent before: late, or for a second time.
    Replay(Index),
    /// Sends this many frames, all lost. That can be more than an acknowledgement covers.
    Outage(usize),
}

fn event() -> impl Strategy<Value = Event> {
    prop_oneof![
        30 => (0..2000usize).prop_map(Event::Pass),
        20 => (0..2000usize).prop_map(Event::Hold),
        30 => any::<Index>().prop_map(Event::Replay),
        1 => (1..1500usize).prop_map(Event::Outage),
    ]
}

proptest! {
    #![proptest_config(property::cases(200))]

    #[test]
    fn records_arrive_once_and_in_order_under_any_loss_repetition_and_reordering(
        lengths in [vec(0..3000usize, 0..60), vec(0..3000usize, 0..60)],
        events in vec((0..2usize, event()), 0..400),
    ) {
        let mut ends = [1, 2].map(Arq::new);
        let mut rng = Rng::new(1);
        let sent: [Vec<_>; 2] =
            lengths.map(|lengths| (0..).zip(lengths).map(|(i, n)| (i, rng.bytes(n))).collect());
        for (end, records) in ends.iter_mut().zip(&sent) {
            records.iter().for_each(|(kind, content)| end.write(*kind, content));
            end.finished = true;
        }
        let mut history = [Vec::new(), Vec::new()];
        let mut received = [Vec::new(), Vec::new()];
        let recovery = (0..300).map(|i| (i % 2, Event::Pass(2000)));
        for (from, event) in events.into_iter().chain(recovery) {
            let mut compose = |capacity| ends[from].compose(capacity, 0, StationInfo::default(), false);
            let history = &mut history[from];
            let arriving = match event {
                Event::Pass(capacity) | Event::Hold(capacity) => {
                    let frame = compose(capacity);
                    prop_assert!(frame.len() <= capacity.max(FIXED_BYTES + 128));
                    history.push(frame);
                    history.last().filter(|_| matches!(event, Event::Pass(_)))
                }
                Event::Replay(index) => history.get(index.index(history.len().max(1))),
                Event::Outage(frames) => {
                    (0..frames).for_each(|_| drop(compose(MIN_FRAME_BYTES)));
                    None
                }
            };
            if let Some(frame) = arriving {
                ends[1 - from].receive(frame);
            }
            received[from].extend(std::iter::from_fn(|| ends[1 - from].read()).map(|(kind, content)| (kind, content.into_vec())));
            prop_assert!(ends[from].progress()[0] <= ends[1 - from].progress()[1]);
        }
        prop_assert!(received == sent);
        prop_assert!(ends.iter().all(|end| end.is_settled() && end.peer_settled));
    }

    #[test]
    fn stations_that_start_together_pair_off_and_their_data_stays_in_the_pair(
        named: bool,
        seed: u64,
    ) {
        let mut rng = Rng::new(seed);
        let mut ends = [1, 2, 3, 4, 5, 6, 7, 8]
            .map(|id| Arq { network: named.then_some(id % 4), ..Arq::new(id) });
        for end in &mut ends {
            end.write(end.id as u8, &[]);
        }
        for _ in 0..1500 {
            let frame = ends[rng.below(8)].compose(100, 0, StationInfo::default(), false);
            for end in ends.iter_mut().filter(|_| rng.below(3) > 0) {
                end.receive(&frame);
            }
        }
        for i in 0..8 {
            let peer = ends[i].peer().unwrap();
            prop_assert_eq!(ends[peer as usize - 1].peer(), Some(ends[i].id));
            prop_assert_eq!(ends[i].read(), Some((peer as u8, Pooled::default())));
            prop_assert!(!named || peer % 4 == ends[i].id % 4);
        }
    }

    #[test]
    fn damaged_frames_cause_no_panic_and_overrun_no_buffer(
        damage in vec(any::<(Index, u8)>(), 1..200),
    ) {
        let [mut sender, mut receiver] = connected_pair();
        for (at, byte) in damage {
            sender.write(0, &[byte; 40]);
            receiver.write(0, &[byte; 40]);
            receiver.compose(100, 0, StationInfo::default(), false);
            let mut frame = sender.compose(100, 0, StationInfo::default(), false);
            *at.get_mut(&mut frame) = byte;
            receiver.receive(&frame);
            receiver.read();
            prop_assert!(receiver.incoming.whole <= receiver.incoming.limit());
        }
    }
}

#[test]
fn frames_that_the_end_of_their_turn_has_overtaken_count_once_and_are_not_sent_again() {
    let [mut a, mut b] = [1, 2].map(Arq::new);
    for _ in 0..3 {
        pass(&mut a, &mut b);
        pass(&mut b, &mut a);
    }
    let data = Rng::new(1).bytes(2500);
    a.write(0, &data);
    let turn = [1000, 1000, 1000, 0].map(|room| a.compose(room, 0, StationInfo::default(), false));
    assert!(matches!(b.receive(&turn[3]), RxEvent::Peer { .. }));
    for frame in &turn[..3] {
        assert!(matches!(b.receive(frame), RxEvent::Overtaken));
    }
    assert!(turn.iter().all(|frame| matches!(b.receive(frame), RxEvent::Nothing)));
    assert_eq!(*b.read().unwrap().1, data);
    let RxEvent::Peer { statuses, .. } = pass(&mut b, &mut a) else { panic!() };
    assert!(statuses.len() == 3 && statuses.iter().all(|status| status.delivered));
    assert!(!a.has_data());
}
