//! A JSON value with a block of bytes behind it: the shape of feedback messages and checkpoints.

use serde::Serialize;
use serde::de::DeserializeOwned;

/// The JSON's length as a little-endian `u32`, the JSON, and the bytes.
pub(crate) fn seal(value: &impl Serialize, bytes: &[u8]) -> Vec<u8> {
    let json = serde_json::to_vec(value).expect("our messages have only string keys");
    [&(json.len() as u32).to_le_bytes()[..], &json, bytes].concat()
}

pub(crate) fn open<T: DeserializeOwned>(envelope: &[u8]) -> Result<(T, &[u8]), String> {
    let split = envelope
        .split_first_chunk()
        .and_then(|(length, rest)| rest.split_at_checked(u32::from_le_bytes(*length) as usize));
    let (json, bytes) = split.ok_or("it is cut short")?;
    Ok((serde_json::from_slice(json).map_err(|error| error.to_string())?, bytes))
}
