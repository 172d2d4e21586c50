//! What the property tests share: a fixed seed, damaged files, and streams cut into chunks.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

/// Bytes that mean something in a text format, and so get further into a parser than most.
const SYNTAX: &[u8] = b"0123456789 \t\n\"'#()+,-.:;=[]ej{}";

/// Runs the same `cases` every time, and writes no file when one fails.
pub(crate) fn cases(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

/// One change to a file.
#[derive(Clone, Debug)]
enum Edit {
    Replace(u8),
    Insert(u8),
    Delete,
    Truncate,
}

/// A few edits, each with its place.
#[derive(Clone, Debug)]
pub(crate) struct Damage(Vec<(Index, Edit)>);

pub(crate) fn damage() -> impl Strategy<Value = Damage> {
    let byte = || prop_oneof![3 => select(SYNTAX), 1 => any::<u8>()];
    let edit = prop_oneof![
        8 => byte().prop_map(Edit::Replace),
        3 => byte().prop_map(Edit::Insert),
        3 => Just(Edit::Delete),
        1 => Just(Edit::Truncate),
    ];
    vec((any::<Index>(), edit), 1..4).prop_map(Damage)
}

impl Damage {
    pub fn apply(&self, bytes: &[u8]) -> Vec<u8> {
        let mut bytes = bytes.to_vec();
        for (place, edit) in &self.0 {
            if bytes.is_empty() {
                break;
            }
            let at = place.index(bytes.len());
            match *edit {
                Edit::Replace(byte) => bytes[at] = byte,
                Edit::Insert(byte) => bytes.insert(at, byte),
                Edit::Delete => drop(bytes.remove(at)),
                Edit::Truncate => bytes.truncate(at),
            }
        }
        bytes
    }

    pub fn apply_to_text(&self, text: &str) -> String {
        String::from_utf8_lossy(&self.apply(text.as_bytes())).into_owned()
    }
}

/// The lengths of successive reads from a stream, which repeat until it ends.
#[derive(Clone, Debug)]
pub(crate) struct Chunking(Vec<usize>);

/// Reads from empty to longer than a frame.
pub(crate) fn chunking() -> impl Strategy<Value = Chunking> {
    select(&[1usize, 9, 300, 9000, 50_000][..])
        .prop_flat_map(|longest| vec(0..=longest, 1..8))
        .prop_filter("the stream must advance", |lengths| lengths.iter().any(|&n| n > 0))
        .prop_map(Chunking)
}

impl Chunking {
    pub fn cut<'a, T>(&'a self, mut stream: &'a [T]) -> impl Iterator<Item = &'a [T]> {
        self.0.iter().cycle().map_while(move |&length| {
            let end = (!stream.is_empty()).then_some(length.min(stream.len()))?;
            stream.split_off(..end)
        })
    }
}
