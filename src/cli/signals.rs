//! Leaves the terminal and the radios in order on a signal or a panic.

use super::ui::terminal::{Screen, note};
use crate::base::error::Result;
use crate::base::stop::Stop;
use crate::node::signals::{self, Terminal};
use crate::radio::device::interlock;

/// Rust's own exit status for a panic.
const PANICKED: i32 = 101;
const TERMINAL: Terminal = Terminal { restore: Screen::restore, note: |text| note(text) };

/// See [`crate::node::stop_on_signal`].
pub(super) fn stop_on_signal() -> Result<Stop> {
    signals::catch(TERMINAL)
}

/// Makes a panic on any thread end the process. Unwinding would leave the other threads waiting for
/// that one, with their radios on.
pub(super) fn exit_on_panic() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        Screen::restore();
        report(panic);
        // A radio's own thread switches it off as it unwinds, and then fails the run.
        if !interlock::is_held_here() {
            signals::exit_now(PANICKED, TERMINAL);
        }
    }));
}

#[cfg(test)]
mod tests {
    use std::io::Write;
    use std::process::Command;

    use num_complex::Complex32;

    use super::*;
    use crate::base::files::AtomicFile;
    use crate::radio::emulator::{self, EmulatorConfig};
    use crate::radio::{RadioConfig, Transmission};

    const IN_CHILD: &str = "MYNAH_TEST_PANICS";

    fn panic_while_sending() {
        exit_on_panic();
        let address = "driver=mynah,air=air,node=a,kind=hackrf";
        let config =
            RadioConfig { rate: Some(2e6), frequency: Some(2.45e9), ..RadioConfig::new(address) };
        let mut sink = config.open_tx(&Stop::default()).unwrap().sink;
        let mut file = AtomicFile::for_received("out".as_ref()).unwrap();
        file.file().write_all(b"so far").unwrap();
        // These pass our own queue, so the radio is sending by the end.
        for _ in 0..12 {
            let samples = vec![Complex32::new(0.1, 0.0); 1 << 17];
            sink.send(Transmission { closes: false, ..Transmission::new(samples) }).unwrap();
        }
        std::thread::spawn(|| panic!("on purpose")).join().unwrap();
    }

    #[test]
    fn a_panic_switches_the_radio_off_and_keeps_what_was_received() {
        if std::env::var_os(IN_CHILD).is_some() {
            return panic_while_sending();
        }
        let folder = tempfile::tempdir().unwrap();
        let stop = Stop::default();
        let mut child = Command::new(std::env::current_exe().unwrap());
        child.arg("a_panic_switches_the_radio_off").env(IN_CHILD, "1").current_dir(&folder);
        let served = std::thread::scope(|scope| {
            let socket = folder.path().join("air");
            let stop = &stop;
            let air = scope
                .spawn(move || emulator::serve(EmulatorConfig::default(), &socket, || {}, stop));
            let status = child.output().unwrap().status;
            stop.request();
            assert_eq!(status.code(), Some(PANICKED));
            air.join().unwrap().unwrap()
        });
        assert!(served.left_transmitting.is_empty());
        assert_eq!(std::fs::read(folder.path().join("out.partial")).unwrap(), b"so far");
    }
}
