use super::*;

fn pass(from: &mut Arq, to: &mut Arq) -> Heard {
    to.receive(&from.compose(1000, 0, Notes::default(), false))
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
        let payload = end.compose(1000, 0, Notes::default(), false);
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
fn stations_that_start_together_pair_off_and_their_data_stays_in_the_pair() {
    for seed in 0..200 {
        let mut rng = Rng::new(seed);
        let named = seed % 2 == 0;
        let mut ends = [1, 2, 3, 4, 5, 6, 7, 8]
            .map(|id| Arq { network: named.then_some(id % 4), ..Arq::new(id) });
        for end in &mut ends {
            end.write(end.id as u8, &[]);
        }
        for _ in 0..1500 {
            let frame = ends[rng.below(8)].compose(100, 0, Notes::default(), false);
            for end in ends.iter_mut().filter(|_| rng.below(3) > 0) {
                end.receive(&frame);
            }
        }
        for i in 0..8 {
            let peer = ends[i].peer().unwrap();
            assert_eq!(ends[peer as usize - 1].peer(), Some(ends[i].id), "seed {seed}");
            assert_eq!(ends[i].read(), Some((peer as u8, Vec::new())), "seed {seed}");
            assert!(!named || peer % 4 == ends[i].id % 4);
        }
    }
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
    assert_eq!(b.read(), Some((0, b"data".to_vec())));
}

#[test]
fn records_arrive_once_and_in_order_through_loss_repeats_outages_and_changing_frame_sizes() {
    for seed in 0..20 {
        let mut rng = Rng::new(seed);
        let mut ends = [Arq::new(1), Arq::new(2)];
        let sent = [0, 1].map(|_| {
            (0..60).map(|i| (i, Rng::new(i.into()).bytes(rng.below(3000)))).collect::<Vec<_>>()
        });
        let mut received = [Vec::new(), Vec::new()];
        for (end, records) in ends.iter_mut().zip(&sent) {
            records.iter().for_each(|(kind, content)| end.write(*kind, content));
            end.finished = true;
        }
        let mut frames = 0;
        while !ends.iter().all(|end| end.is_settled() && end.peer_settled) {
            let (from, capacity) = (rng.below(2), rng.below(2000));
            let frame = ends[from].compose(capacity, 0, Notes::default(), false);
            assert!(frame.len() <= capacity.max(FIXED_BYTES + 128));
            frames += 1;
            let copies = if (100..3000).contains(&frames) { 0 } else { rng.below(3) };
            (0..copies).for_each(|_| drop(ends[1 - from].receive(&frame)));
            received[from].extend(std::iter::from_fn(|| ends[1 - from].read()));
            assert!(frames < 10_000, "it stalls");
        }
        assert!(received == sent);
    }
}

#[test]
fn a_reader_that_stops_holds_the_writer_up_and_no_buffer_grows() {
    let (mut writer, mut reader) = (Arq::new(1), Arq::new(2));
    let round = |writer: &mut Arq, reader: &mut Arq| {
        if writer.backlog() < 50_000 {
            writer.write(0, &[7; 16_000]);
        }
        reader.receive(&writer.compose(16_000, 0, Notes::default(), false));
        writer.receive(&reader.compose(0, 0, Notes::default(), false));
    };
    (0..600).for_each(|_| round(&mut writer, &mut reader));
    assert_eq!((writer.progress()[0], writer.has_data()), (WINDOW as u64, false));
    while reader.read().is_some() {}
    (0..3).for_each(|_| round(&mut writer, &mut reader));
    assert!(writer.progress()[0] > WINDOW as u64);
}

#[test]
fn damaged_frames_cause_no_panic() {
    let mut rng = Rng::new(1);
    let mut sender = Arq::new(1);
    let mut receiver = Arq::new(2);
    let mut taken = 0;
    for i in 0..20_000 {
        if i % 50 == 0 {
            [&mut sender, &mut receiver].into_iter().for_each(Arq::reset);
            for _ in 0..3 {
                pass(&mut receiver, &mut sender);
                pass(&mut sender, &mut receiver);
            }
        }
        sender.write(0, &rng.bytes(40));
        receiver.write(0, &rng.bytes(40));
        receiver.compose(100, 0, Notes::default(), false);
        let mut frame = sender.compose(100, 0, Notes::default(), false);
        let at = rng.below(frame.len());
        frame[at] = rng.next_u64() as u8;
        taken += usize::from(matches!(receiver.receive(&frame), Heard::Peer { .. }));
        receiver.read();
    }
    assert!(taken > 1000, "{taken}");
}
