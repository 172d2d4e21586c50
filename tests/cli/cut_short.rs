//! Data that is cut short must never pass for whole.

use std::io::Write;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};

use crate::support::{Folder, Outcome};
use crate::virtual_air::{Air, Process};

/// Whether every thread of a process sleeps, by the state that proc_pid_stat(5) gives after its name.
fn is_asleep(process: &Child) -> bool {
    std::fs::read_dir(format!("/proc/{}/task", process.id())).unwrap().flatten().all(|thread| {
        let stat = std::fs::read_to_string(thread.path().join("stat")).unwrap_or_default();
        stat.rsplit_once(") ").is_some_and(|(_, rest)| rest.starts_with('S'))
    })
}

/// Runs `cat | mynah tx | cat` into `radio`, and interrupts the first two as a terminal does.
fn interrupt_pipeline(folder: &Folder, radio: &str) {
    // A shell starts a background job with SIGINT ignored, and `cat` would inherit that from the tests.
    let mut producer = Command::new("env")
        .args(["--default-signal=INT", "cat"])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .process_group(0)
        .spawn()
        .unwrap();
    let mut tx = folder
        .command(&format!("tx --modem qam256 --code none --radio file:{radio}"))
        .stdin(producer.stdout.take().unwrap())
        .process_group(producer.id() as i32)
        .spawn()
        .unwrap();
    let samples = std::fs::File::create(folder.path("piped.cf32")).unwrap();
    let mut consumer =
        Command::new("cat").stdin(tx.stdout.take().unwrap()).stdout(samples).spawn().unwrap();
    // This is more than `cat` and both pipes hold, so `tx` is reading by the time it is written.
    let mut source = producer.stdin.take().unwrap();
    source.write_all(&vec![7; 300_000]).unwrap();
    // The pipe's end races with the signal only if `tx` has caught up and waits for more. It has once the whole
    // pipeline sleeps, and two looks tell that from work that is just passing between threads.
    while !(0..2).all(|_| [&producer, &tx, &consumer].into_iter().all(is_asleep)) {
        std::thread::yield_now();
    }
    let line = format!("kill -s INT -- -{}", producer.id());
    assert!(Command::new("sh").args(["-c", &line]).status().unwrap().success());
    producer.wait().unwrap();
    Outcome::from(tx.wait_with_output().unwrap()).exits(1).says("interrupted");
    assert!(consumer.wait().unwrap().success());
}

#[test]
fn ctrl_c_on_a_pipeline_never_leaves_samples_that_pass_for_a_whole_file() {
    let tries = |radio, recording| {
        for _ in 0..52 {
            let folder = Folder::new();
            interrupt_pipeline(&folder, radio);
            folder.run(&format!("rx --radio file:{recording} --output out")).exits(1);
            assert!(!folder.path("out").exists());
        }
    };
    std::thread::scope(|scope| {
        for (radio, recording) in [("-", "piped.cf32"), ("a.cs16", "a.cs16")].repeat(2) {
            scope.spawn(move || tries(radio, recording));
        }
    });
}

#[test]
fn a_file_that_shrinks_while_it_is_sent_fails_at_both_ends() {
    let air = Air::new("--wait-for 2");
    air.folder.random("in", 4_000_000);
    let sender = air.start("a", "b210", "link --input in").once_it_says("Listening");
    std::fs::File::options()
        .write(true)
        .open(air.folder.path("in"))
        .unwrap()
        .set_len(1000)
        .unwrap();
    air.start("b", "b210", "link --output out --timeout 0.5").finish().exits(1);
    sender.finish().exits(1).says("in: it shrank from 4000000 to 1000 bytes");
    assert!(!air.folder.path("out").exists());
}

#[test]
fn an_output_that_gets_no_file_is_a_failure_of_that_end_alone() {
    let air = Air::new("--wait-for 2");
    air.folder.write("stale", "old");
    air.folder.write("in", "new");
    let asking = air.start("a", "b210", "link --rate 2M --input in --output stale");
    let other = air.start("b", "b210", "link --rate 2M --output out");
    assert_eq!(other.finish().exits(0).json()["complete"], true);
    let result = asking.finish().exits(1).says("sent no file, so stale was not written").json();
    assert_eq!(result["complete"], false);
    assert_eq!([air.folder.read("stale"), air.folder.read("out")], [b"old", b"new"]);

    let line = "link --rate 2M --freq 2.45G --radio driver=mynah,air=air,node=c";
    let netcat = Process::start(&mut air.folder.command(line));
    air.start("d", "b210", "link --rate 2M --output out").finish().exits(0);
    assert!(netcat.finish().exits(0).stdout.is_empty());
}

#[test]
fn on_a_full_disk_link_states_the_true_size_of_its_partial_file() {
    let folder = Folder::new();
    let sent = folder.random("in", 300_000);
    let script = "trap '' XFSZ; ulimit -f 100; exec \"$0\" link --simulate --rate 2M --snr 20 --input in --output out";
    let output = Command::new("sh")
        .args(["-c", script, env!("CARGO_BIN_EXE_mynah")])
        .current_dir(folder.path(""))
        .output()
        .unwrap();
    let partial = folder.read("out.partial");
    assert!(!partial.is_empty() && sent.starts_with(&partial));
    Outcome::from(output).exits(1).says(&format!("The first {} bytes are in", partial.len()));
}
