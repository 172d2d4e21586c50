//! Queues IP packets by flow, and holds each flow's delay down by dropping: FQ-CoDel.
//!
//! The scheduler is that of RFC 8290, which serves sparse flows first, and the drop rule that of
//! RFC 8289. It has no clock and does no I/O. Times are in seconds.

use std::collections::VecDeque;
use std::hash::{DefaultHasher, Hash, Hasher};

use crate::base::pool::Pooled;

const FLOWS: usize = 1024;
/// The bytes that a flow may send before the next has its turn: one packet of the usual MTU.
const QUANTUM: usize = 1500;
/// Beyond this many bytes in all, the longest flow loses its oldest packet.
const MAX_BYTES: usize = 4 << 20;
/// CoDel's interval must cover a round trip through the queue. It is this many targets, and at
/// least the RFC's 100 ms.
const TARGETS_AN_INTERVAL: f64 = 4.0;
const LEAST_INTERVAL: f64 = 0.1;
/// A packet expires after this many intervals. CoDel alone is slow to clear what an outage leaves,
/// or a flood that ignores drops.
const LIFETIME_INTERVALS: f64 = 10.0;
/// TCP, UDP, DCCP, SCTP and UDP-Lite, whose headers start with two ports.
const PROTOCOLS_WITH_PORTS: [u8; 5] = [6, 17, 33, 132, 136];

/// The queue for a packet's addresses, protocol and ports. What is no IP goes to the first.
fn classify(packet: &[u8]) -> usize {
    let (addresses, protocol, transport) = match packet.first().map(|byte| byte >> 4) {
        Some(4) if packet.len() >= 20 => {
            // Only the first fragment has the ports, and all must stay in order.
            let is_fragment = packet[6] & 0x3f != 0 || packet[7] != 0;
            let header = 4 * usize::from(packet[0] & 15);
            (&packet[12..20], packet[9], packet.get(header..).filter(|_| !is_fragment))
        }
        Some(6) if packet.len() >= 40 => (&packet[8..40], packet[6], packet.get(40..)),
        _ => return 0,
    };
    let ports = transport
        .filter(|_| PROTOCOLS_WITH_PORTS.contains(&protocol))
        .and_then(|header| header.get(..4));
    let mut hasher = DefaultHasher::new();
    (addresses, protocol, ports).hash(&mut hasher);
    hasher.finish() as usize % FLOWS
}

#[derive(Default)]
struct Flow {
    /// Each with the time that it came.
    packets: VecDeque<(f64, Pooled<u8>)>,
    bytes: usize,
    deficit: isize,
    /// It is in one of the scheduler's two lists.
    listed: bool,
    /// The rest has the names of RFC 8289, section 5.
    first_above_time: Option<f64>,
    dropping: bool,
    drop_next: f64,
    count: u32,
    last_count: u32,
}

impl Flow {
    fn pop(&mut self) -> Option<(f64, Pooled<u8>)> {
        self.packets.pop_front().inspect(|(_, packet)| self.bytes -= packet.len())
    }

    /// The oldest packet, and whether the delay has been above the target for a whole interval.
    fn take(&mut self, now: f64, target: f64, interval: f64) -> Option<(Pooled<u8>, bool)> {
        let is_fresh = |(came, _): &(f64, Pooled<u8>)| now - came < LIFETIME_INTERVALS * interval;
        let head = std::iter::from_fn(|| self.pop()).find(is_fresh);
        let is_late = head.as_ref().is_some_and(|(came, _)| now - came >= target);
        self.first_above_time = (is_late && self.bytes > QUANTUM)
            .then(|| self.first_above_time.unwrap_or(now + interval));
        Some((head?.1, self.first_above_time.is_some_and(|time| now >= time)))
    }

    fn dequeue(&mut self, now: f64, target: f64) -> Option<Pooled<u8>> {
        let interval = (TARGETS_AN_INTERVAL * target).max(LEAST_INTERVAL);
        let spacing = |count: u32| interval / f64::from(count).sqrt();
        loop {
            let head = self.take(now, target, interval);
            let may_drop = matches!(head, Some((_, true)));
            self.dropping &= may_drop;
            if !may_drop || (self.dropping && now < self.drop_next) {
                return head.map(|(packet, _)| packet);
            }
            if self.dropping {
                self.count = self.count.saturating_add(1);
                self.drop_next += spacing(self.count);
            } else {
                // A drop rate that controlled the queue a moment ago is a good start.
                let is_recent = now - self.drop_next < 16.0 * interval;
                self.count = if is_recent { (self.count - self.last_count).max(1) } else { 1 };
                self.last_count = self.count;
                self.drop_next = now + spacing(self.count);
                self.dropping = true;
            }
        }
    }
}

pub(crate) struct FqCodel {
    flows: Vec<Flow>,
    /// The flows that have just become active, and those that have used up a quantum.
    new_flows: VecDeque<usize>,
    old_flows: VecDeque<usize>,
    bytes: usize,
}

impl FqCodel {
    pub fn new() -> Self {
        Self {
            flows: (0..FLOWS).map(|_| Flow::default()).collect(),
            new_flows: VecDeque::new(),
            old_flows: VecDeque::new(),
            bytes: 0,
        }
    }

    pub fn enqueue(&mut self, packet: Pooled<u8>, now: f64) {
        let index = classify(&packet);
        let flow = &mut self.flows[index];
        self.bytes += packet.len();
        flow.bytes += packet.len();
        flow.packets.push_back((now, packet));
        if !std::mem::replace(&mut flow.listed, true) {
            flow.deficit = QUANTUM as isize;
            self.new_flows.push_back(index);
        }
        while self.bytes > MAX_BYTES {
            let active = self.new_flows.iter().chain(&self.old_flows).copied();
            let longest = active.max_by_key(|&i| self.flows[i].bytes).unwrap_or(index);
            self.bytes -= self.flows[longest].pop().map_or(0, |(_, packet)| packet.len());
        }
    }

    /// The next packet to send. `target` is the standing delay that a flow is allowed.
    pub fn dequeue(&mut self, now: f64, target: f64) -> Option<Pooled<u8>> {
        loop {
            let is_new = !self.new_flows.is_empty();
            let list = if is_new { &mut self.new_flows } else { &mut self.old_flows };
            let index = *list.front()?;
            let flow = &mut self.flows[index];
            if flow.deficit <= 0 {
                flow.deficit += QUANTUM as isize;
            } else {
                let before = flow.bytes;
                let packet = flow.dequeue(now, target);
                self.bytes -= before - flow.bytes;
                if let Some(packet) = packet {
                    flow.deficit -= packet.len() as isize;
                    return Some(packet);
                }
                // An empty new flow waits among the old ones, or it could keep its priority for ever.
                flow.listed = is_new;
            }
            list.pop_front();
            self.old_flows.extend(flow.listed.then_some(index));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::rng::Rng;

    const TARGET: f64 = 0.025;

    /// A UDP packet from `port`.
    fn packet(version: u8, port: u8, length: usize) -> Pooled<u8> {
        let mut packet = Pooled::filled(0, length);
        let (protocol_at, header) = if version == 4 { (9, 20) } else { (6, 40) };
        packet[0] = version << 4 | 5;
        packet[protocol_at] = 17;
        packet[header + 1] = port;
        packet
    }

    #[test]
    fn a_sparse_flow_passes_a_bulk_one_and_bulk_flows_share_by_bytes() {
        for version in [4, 6] {
            let mut queue = FqCodel::new();
            (0..100).for_each(|_| queue.enqueue(packet(version, 1, 1500), 0.0));
            (0..300).for_each(|_| queue.enqueue(packet(version, 2, 500), 0.0));
            let lengths: Vec<_> =
                (0..80).map(|_| queue.dequeue(0.0, TARGET).unwrap().len()).collect();
            assert_eq!(lengths.iter().filter(|&&length| length == 1500).count(), 20);
            queue.enqueue(packet(version, 3, 64), 0.0);
            assert_eq!(queue.dequeue(0.0, TARGET).unwrap().len(), 64);
        }
    }

    /// The milliseconds at which packets are dropped, while one leaves in each and `standing` wait.
    fn drop_times(standing: usize) -> Vec<u32> {
        let mut queue = FqCodel::new();
        let mut times = Vec::new();
        for millisecond in 0..450 {
            let now = f64::from(millisecond) / 1e3;
            queue.enqueue(packet(4, 1, 1000), now);
            if queue.bytes > 1000 * standing {
                queue.dequeue(now, TARGET).unwrap();
                if queue.bytes < 1000 * standing {
                    times.push(millisecond);
                    queue.enqueue(packet(4, 1, 1000), now);
                }
            }
        }
        times
    }

    #[test]
    fn drops_start_after_an_interval_above_the_target_and_quicken_by_the_square_root() {
        assert!(drop_times(20).is_empty());
        let times = drop_times(50);
        assert_eq!(times.len(), 5, "{times:?}");
        for (time, expected) in times.iter().zip([150, 250, 321, 379, 429]) {
            assert!(time.abs_diff(expected) <= 1, "{times:?}");
        }
    }

    #[test]
    fn a_flood_is_bounded_spares_other_flows_and_expires() {
        let mut queue = FqCodel::new();
        queue.enqueue(packet(6, 2, 64), 0.0);
        (0..5000).for_each(|_| queue.enqueue(packet(4, 1, 1500), 0.0));
        assert!((MAX_BYTES - 1500..=MAX_BYTES).contains(&queue.bytes));
        assert_eq!(queue.dequeue(0.0, TARGET).unwrap().len(), 64);
        assert_eq!((queue.dequeue(5.0, TARGET), queue.bytes), (None, 0));
    }

    #[test]
    fn fragments_stay_in_one_flow_and_garbage_is_carried() {
        let [mut first, mut last] = [1, 2].map(|port| packet(4, port, 100));
        assert_ne!(classify(&first), classify(&last));
        first[6] = 0x20;
        last[7] = 10;
        assert_eq!(classify(&first), classify(&last));

        let mut queue = FqCodel::new();
        (0..5000).for_each(|i| queue.enqueue(Rng::new(i).bytes(i as usize % 70).into(), 0.0));
        assert_eq!(std::iter::from_fn(|| queue.dequeue(0.0, TARGET)).count(), 5000);
    }
}
