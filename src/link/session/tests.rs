use super::*;

/// Seconds from one round of frames to the next.
const STEP: f64 = 0.05;

/// Traffic that claims to have queued 4 bytes: a transfer, or one that resumes as IP does.
struct Idle {
    resumes: bool,
}

impl Traffic for Idle {
    fn pump(&mut self, _: &mut Arq, _: f64) -> Result<()> {
        Ok(())
    }

    fn can_resume(&self) -> bool {
        self.resumes
    }

    fn bytes(&self) -> [u64; 2] {
        [4, 0]
    }
}

fn end(id: u32, station_tag: u32, resumes: bool) -> Session {
    let mut session = Session::new(id, Box::new(Idle { resumes }), (!resumes).then_some(60.0));
    session.arq.station_tag = station_tag;
    session
}

/// Each end sends in turn and all hear it, from `now` until one fails or `seconds` have passed.
fn run(ends: &mut [&mut Session], now: &mut f64, seconds: f64) -> Result<(), String> {
    for _ in 0..(seconds / STEP).round() as usize {
        *now += STEP;
        for i in 0..ends.len() {
            ends[i].serve(*now).map_err(|error| error.to_string())?;
            let frame = ends[i].compose(100, 0, StationInfo::default(), false);
            for end in ends.iter_mut() {
                end.receive(&frame, *now);
            }
        }
    }
    Ok(())
}

/// An end whose peer had `peer_tag` and has just fallen silent, and the time.
fn with_silent_peer(peer_tag: u32, resumes: bool) -> (Session, f64) {
    let mut stays = end(1, 10, resumes);
    let mut now = 0.0;
    run(&mut [&mut stays, &mut end(2, peer_tag, resumes)], &mut now, 1.0).unwrap();
    assert!(stays.arq.is_connected());
    (stays, now)
}

#[test]
fn a_transfer_ends_on_a_true_restart_and_on_no_other_hello() {
    for (old, new, message, after) in [
        (20, 20, "restarted", TAKEOVER_TIMEOUT),
        (20, 30, "Another station was heard calling", 60.0),
        (20, 0, "silent for 60 s", 60.0),
        (0, 0, "silent for 60 s", 60.0),
    ] {
        let (mut stays, start) = with_silent_peer(old, false);
        let mut now = start;
        let error = run(&mut [&mut stays, &mut end(3, new, true)], &mut now, 100.0).unwrap_err();
        assert!(error.contains(message) && (now - start - after).abs() < 0.3, "{now}: {error}");
    }
}

#[test]
fn ip_resumes_with_a_newcomer_after_a_silence_that_depends_on_its_tag() {
    for (old, new, after) in [
        (20, 20, 0.0),
        (0, 0, TAKEOVER_TIMEOUT),
        (20, 30, ABANDON_TIMEOUT),
        (20, 0, ABANDON_TIMEOUT),
    ] {
        let (mut stays, mut now) = with_silent_peer(old, true);
        let mut newcomer = end(3, new, true);
        run(&mut [&mut stays, &mut newcomer], &mut now, (after - 0.2).max(0.0)).unwrap();
        assert_eq!(stays.arq.peer(), Some(2));
        run(&mut [&mut stays, &mut newcomer], &mut now, 0.5).unwrap();
        assert_eq!(
            (stays.arq.peer(), stays.arq.is_connected(), stays.restarts),
            (Some(3), true, 1)
        );
    }
}

#[test]
fn two_ends_meet_though_both_first_heard_a_deaf_station_that_keeps_calling() {
    for head_start in 0..100 {
        let [mut a, mut b, mut deaf] = [1, 2, 3].map(|id| end(id, id, false));
        let mut now = 0.0;
        for step in 0..head_start + 100 {
            let hello = deaf.compose(0, 0, StationInfo::default(), false);
            let ends = &mut [&mut a, &mut b][..if step < head_start { 1 } else { 2 }];
            for end in ends.iter_mut() {
                end.receive(&hello, now);
            }
            run(ends, &mut now, STEP).unwrap();
        }
        assert!(a.arq.is_connected() && a.arq.peer() == Some(2), "{head_start}");
    }
}

#[test]
fn an_interrupted_end_tells_its_peer_and_with_none_it_ends_at_once() {
    let interrupted = || Error::Run("interrupted".into());
    let [mut a, mut b, mut alone] = [1, 2, 3].map(|id| end(id, id, false));
    let mut now = 0.0;
    run(&mut [&mut a, &mut b], &mut now, 1.0).unwrap();
    a.interrupt(interrupted(), now);
    assert!(run(&mut [&mut a, &mut b], &mut now, 1.0).unwrap_err().contains("stopped by its user"));
    assert_eq!(run(&mut [&mut a], &mut now, 1.0).unwrap_err(), "interrupted");
    alone.interrupt(interrupted(), now);
    assert!(alone.serve(now).is_err());
}

#[test]
fn the_active_time_runs_from_the_first_frame_and_counts_what_the_clock_missed() {
    let [mut a, mut b] = [1, 2].map(|id| end(id, id, false));
    let mut now = 0.0;
    run(&mut [&mut a, &mut b], &mut now, 1.0).unwrap();
    a.arq.write(record::DATA, b"data");
    b.receive(&a.compose(100, 0, StationInfo::default(), false), now);
    a.missed_seconds = 2.0;
    a.receive(&b.compose(0, 0, StationInfo::default(), false), now + 0.5);
    assert!((a.active_seconds() - 2.5).abs() < 1e-9);
}

#[test]
fn bytes_that_a_peer_acknowledged_still_count_after_it_has_gone() {
    let [mut a, mut b] = [1, 2].map(|id| end(id, id, true));
    let mut now = 0.0;
    a.arq.write(record::PACKET, b"data");
    assert_eq!(a.bytes_sent(), 0);
    run(&mut [&mut a, &mut b], &mut now, 1.0).unwrap();
    b.interrupt(Error::Run("interrupted".into()), now);
    run(&mut [&mut a, &mut b], &mut now, 1.0).unwrap_err();
    assert_eq!((a.restarts, a.bytes_sent()), (1, 4));
}

fn secret_end(id: u32, secret: &Secret) -> Session {
    end(id, id, false).with_secret(Some(secret.clone()))
}

/// The frames that `sender` makes while it connects to `receiver`.
fn connect(sender: &mut Session, receiver: &mut Session) -> Vec<Vec<u8>> {
    let compose = |end: &mut Session| end.compose(300, 0, StationInfo::default(), false).to_vec();
    let round = |_| {
        let frame = compose(sender);
        receiver.receive(&frame, 0.0);
        sender.receive(&compose(receiver), 0.0);
        frame
    };
    (0..8).map(round).collect()
}

fn secrets() -> [Secret; 2] {
    let secret = Secret::new(b"correct horse battery").unwrap();
    [secret.clone(), secret.without_encryption()]
}

#[test]
fn with_a_secret_no_replayed_altered_or_plain_frame_counts() {
    for secret in secrets() {
        // An earlier connection between ends with the same numbers, which ends in a goodbye.
        let mut earlier = secret_end(1, &secret);
        let mut forged = connect(&mut earlier, &mut secret_end(2, &secret));
        earlier.fail(Error::Run("goodbye".into()), 0.0);
        forged.push(earlier.compose(300, 0, StationInfo::default(), false).to_vec());
        forged.extend(connect(&mut end(1, 1, false), &mut end(2, 2, false)));

        let (mut sender, mut receiver) = (secret_end(1, &secret), secret_end(2, &secret));
        forged.extend(connect(&mut sender, &mut receiver));
        let fresh = sender.compose(300, 0, StationInfo::default(), false).to_vec();
        let length = 3 + usize::from(u16::from_be_bytes([fresh[1], fresh[2]]));
        for bit in 0..8 * length {
            let mut altered = fresh[..length].to_vec();
            altered[bit / 8] ^= 1 << (bit % 8);
            forged.push(altered);
        }
        for frame in forged {
            assert!(matches!(receiver.receive(&frame, 0.0), RxEvent::Nothing), "{frame:?}");
        }
        assert!(matches!(receiver.receive(&fresh, 0.0), RxEvent::Peer { .. }));
        assert!(matches!(receiver.receive(&fresh, 0.0), RxEvent::Nothing));
        assert!(run(&mut [&mut sender, &mut receiver], &mut 0.0, 1.0).is_ok());
        assert!(sender.arq.is_connected() && receiver.arq.is_connected());
    }
}

#[test]
fn ends_connect_only_with_the_same_secret_in_the_same_mode() {
    let [encrypting, in_clear] = secrets().map(Some);
    let all = [encrypting, in_clear, Secret::new(b"incorrect horse").ok(), None];
    for (i, j) in (0..4).flat_map(|i| (0..4).map(move |j| (i, j))) {
        let [mut a, mut b] =
            [(1, i), (2, j)].map(|(id, own)| end(id, id, false).with_secret(all[own].clone()));
        connect(&mut a, &mut b);
        assert_eq!([a.arq.is_connected(), b.arq.is_connected()], [i == j; 2], "{i} {j}");
    }
}

#[test]
fn a_stored_hello_under_a_secret_is_answered() {
    let mut listener = secret_end(2, &secrets()[0]);
    listener.receive(include_bytes!("../../../tests/samples/link-secret-v1.hello"), 0.0);
    assert_eq!(listener.compose(300, 0, StationInfo::default(), false)[..3], [4, 0, 48]);
}
