//! Runs the command in a scratch folder.

use std::path::PathBuf;
use std::process::{Command, Output, Stdio};

use serde_json::Value;

pub struct Folder(tempfile::TempDir);

pub struct Outcome {
    pub status: Option<i32>,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

impl From<Output> for Outcome {
    fn from(output: Output) -> Self {
        let stderr = String::from_utf8_lossy(&output.stderr).into_owned();
        assert!(!stderr.contains("panicked"), "{stderr}");
        Self { status: output.status.code(), stdout: output.stdout, stderr }
    }
}

impl Outcome {
    /// Standard output, which must be one JSON object and nothing else.
    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.stdout)
            .unwrap_or_else(|error| panic!("{error}: {}", self.stderr))
    }

    #[track_caller]
    pub fn exits(self, status: i32) -> Self {
        assert_eq!(
            self.status,
            Some(status),
            "{}{}",
            String::from_utf8_lossy(&self.stdout),
            self.stderr
        );
        self
    }

    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        assert!(self.stderr.contains(text), "no '{text}' in: {}", self.stderr);
        self
    }
}

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    /// Writes a file of pseudo-random bytes, and returns them.
    pub fn random(&self, name: &str, length: usize) -> Vec<u8> {
        let bytes: Vec<u8> = (0..length as u64)
            .map(|i| (i.wrapping_mul(i).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 56) as u8)
            .collect();
        self.write(name, &bytes);
        bytes
    }

    /// The command with these space-separated arguments.
    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_mynah"));
        command.args(line.split_whitespace()).current_dir(self.0.path());
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    /// A line for `sh`, in which `$MYNAH` is the command.
    pub fn shell(&self, line: &str) -> Outcome {
        let mut shell = Command::new("sh");
        shell.args(["-c", line]).env("MYNAH", env!("CARGO_BIN_EXE_mynah"));
        shell.current_dir(self.0.path()).stdin(Stdio::null()).output().unwrap().into()
    }

    pub fn run(&self, line: &str) -> Outcome {
        self.command(line).output().unwrap().into()
    }

    /// The `snr_db` and `ebn0_db` at which `sim` with these flags has this block error rate.
    #[track_caller]
    pub fn threshold(&self, flags: &str, bler: f64) -> Value {
        self.json(&format!("sim {flags} --target-bler {bler}"))["target"].clone()
    }

    /// The JSON result of a run that must succeed.
    #[track_caller]
    pub fn json(&self, line: &str) -> Value {
        self.run(&format!("{line} --json")).exits(0).json()
    }
}

#[track_caller]
pub fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is not a number"))
}

/// The Gaussian tail, by Craig's integral.
pub fn q(x: f64) -> f64 {
    let angle = |i: u32| (f64::from(i) + 0.5) / 1000.0 * std::f64::consts::FRAC_PI_2;
    (0..1000).map(|i| (-x * x / (2.0 * angle(i).sin().powi(2))).exp()).sum::<f64>() / 2000.0
}

/// Of the output of `models export`, which must be `count` codewords of unit mean energy.
#[track_caller]
pub fn minimum_distance(export: &Value, count: usize, length: usize) -> f64 {
    let words: Vec<Vec<f64>> = serde_json::from_value(export["codewords"].clone()).unwrap();
    assert_eq!((words.len(), words[0].len()), (count, 2 * length));
    let energy: f64 = words.iter().flatten().map(|x| x * x).sum();
    assert!((energy / (count * length) as f64 - 1.0).abs() < 1e-4);
    let distance =
        |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum::<f64>().sqrt();
    let pairs = (0..count).flat_map(|a| (0..a).map(move |b| (a, b)));
    pairs.map(|(a, b)| distance(&words[a], &words[b])).fold(f64::MAX, f64::min)
}

/// Runs cases that mostly wait, each on a thread of its own.
pub fn in_parallel<T: Send>(cases: impl IntoIterator<Item = T>, test: impl Fn(T) + Sync) {
    let test = &test;
    std::thread::scope(|scope| {
        cases.into_iter().for_each(|case| drop(scope.spawn(move || test(case))));
    });
}
