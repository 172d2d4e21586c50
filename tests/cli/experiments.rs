//! `mynah run`, and the results that any receiving command can write.

use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use crate::support::{Folder, in_parallel, number};
use crate::virtual_air::Process;

const SAMPLE: &str = include_str!("../samples/experiment-1/experiment.toml");

fn text(folder: &Folder, name: &str) -> String {
    String::from_utf8(folder.read(name)).unwrap()
}

/// The cells of one column of a CSV file that has no comma in a cell.
fn column(csv: &str, name: &str) -> Vec<String> {
    let mut rows = csv.lines().map(|line| line.split(',').collect::<Vec<_>>());
    let place = rows.next().unwrap().iter().position(|own| *own == name).expect(name);
    rows.map(|row| row[place].trim_matches('"').to_owned()).collect()
}

/// The nodes that work in a `folder`, by name and process number.
fn nodes_in(folder: &Folder) -> Vec<(String, String)> {
    let root = folder.path("").canonicalize().unwrap();
    let node = |entry: std::fs::DirEntry| {
        let words = std::fs::read_to_string(entry.path().join("cmdline")).ok()?;
        let name = words.split_once("--as-node\0")?.1.trim_end_matches('\0').to_owned();
        let is_ours = entry.path().join("cwd").read_link().ok()?.starts_with(&root);
        is_ours.then(|| (name, entry.file_name().to_string_lossy().into_owned()))
    };
    std::fs::read_dir("/proc").unwrap().flatten().filter_map(node).collect()
}

#[track_caller]
fn wait_until(what: &str, is_so: impl Fn() -> bool) {
    let started = Instant::now();
    while !is_so() {
        assert!(started.elapsed() < Duration::from_secs(60), "never: {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

fn has_said(folder: &Folder, log: &str, words: &str) -> bool {
    std::fs::read_to_string(folder.path(log)).is_ok_and(|said| said.contains(words))
}

#[test]
fn a_sweep_through_a_relay_repeats_exactly_and_resumes() {
    let folder = Folder::new();
    folder.write("e.toml", SAMPLE);
    in_parallel(["a", "b"], |out| {
        assert_eq!(folder.json(&format!("run e.toml --out {out}"))["runs"], 4)
    });
    let results = text(&folder, "a/results.csv");
    assert_eq!(results, text(&folder, "b/results.csv"));
    let (commands, rates) = (column(&results, "command"), column(&results, "bler"));
    let of_rx = rates.iter().zip(&commands).filter(|(_, command)| *command == "rx");
    assert!(of_rx.map(|(rate, _)| rate).eq(["0.0", "1.0", "1.0"]), "{results}");
    assert!(
        folder.read("a/runs/send,loss=40/b/got.bin")
            == folder.read("a/runs/send,loss=40/a/sent.bin")
    );
    let outcomes = column(&text(&folder, "a/runs/send,loss=56/b/frames.csv"), "outcome");
    assert!(outcomes.iter().filter(|own| *own == "failed").count() >= 18, "{outcomes:?}");
    let page = text(&folder, "a/report.html");
    assert!(page.contains("&lt;b&gt;") && page.contains("fingerprint") && !page.contains("<b>"));
    assert!(page.contains(">efficiency 4 (shaped4)<") && !page.contains(">learned<"));
    for link in page.split("href='").skip(1) {
        assert!(folder.path("a").join(link.split_once('\'').unwrap().0).is_file());
    }

    folder.write("e.toml", SAMPLE.replace("[40, 56, 90]", "[40, 41, 56, 90]"));
    let said = folder.run("run e.toml --out a").exits(0).stderr;
    assert_eq!(
        [said.matches("done before").count(), said.matches("done in").count()],
        [4, 1],
        "{said}"
    );
    assert!(results.lines().all(|line| text(&folder, "a/results.csv").contains(line)));
}

#[test]
fn each_receiver_counts_its_own_sender_and_a_file_with_holes_ends_nothing() {
    let folder = Folder::new();
    folder.write(
        "e.toml",
        "[settings]\nfreq = '2.45G'\nrate = '2M'\n[random]\nfew = 3000\nmany = 6000\n[air]\nloss = '{loss}'
        [sweep]\nloss = [90, 40]\nsnr = [8, 9]\nbits = [2, 3]\n[nodes]
        a = { radio = 'driver=mynah', freq = '2.4G' }\nb = { radio = 'driver=mynah' }\nc = { radio = 'driver=mynah' }
        [[steps]]\nname = 'both'\na = { command = 'tx', input = 'few' }\nc = { command = 'tx', input = 'many' }
        b = { command = 'rx', output = 'got' }
        [[steps]]\nname = 'on'\nb = { command = 'tx', input = 'got', radio = 'file:x{bits}.cf32' }
        [[steps]]\nname = 'curve'\na = { command = 'sim', snr = '{snr}', modem = 'qam16', max-blocks = 20 }",
    );
    let said = folder.run("run e.toml").exits(0).says("both,loss=90 has left no whole got");
    let printed = String::from_utf8(said.stdout).unwrap();
    assert!(printed.contains("curve: snr 9, Es/N0 (dB) 9.00"), "{printed}");
    let results = text(&folder, "e/results.csv");
    let (commands, blocks) = (column(&results, "command"), column(&results, "blocks"));
    let of_rx = blocks.iter().zip(&commands).filter(|(_, command)| *command == "rx");
    assert!(of_rx.map(|(blocks, _)| blocks).eq(["4", "4"]), "{results}");
    assert!(text(&folder, "e/report.html").contains("curve: frame error rate against snr"));
}

#[test]
fn a_stored_run_is_still_read() {
    let (folder, sample) =
        (Folder::new(), Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/samples/experiment-1"));
    let record = std::fs::read_to_string(sample.join("record.json")).unwrap();
    folder.write(
        "e.toml",
        "[nodes.here]\n[[steps]]\nname = 'quick'\nhere = { command = 'loopback', frames = 2 }",
    );
    folder.json("run e.toml");
    // Its key names the release that made it, and today's takes that place.
    let key = |record: &str| record.split_once("\"key\":\"").unwrap().1[..64].to_owned();
    let path = "e/runs/quick/record.json";
    folder.write(path, record.replace(&key(&record), &key(&text(&folder, path))));
    folder.run("run e.toml").exits(0).says("done before");
    assert_eq!(column(&text(&folder, "e/results.csv"), "frames_delivered"), ["7"]);
}

#[test]
fn a_bad_file_is_refused_with_its_line_before_anything_starts() {
    let cases = [
        ("title =", "titel =", "did you mean title?"),
        ("freq = \"2.45G\"", "frq = \"2.45G\"", "did you mean freq?"),
        ("freq = \"2.45G\"", "freq = \"fast\"", "not a number"),
        ("rate = \"2M\"", "rate = \"2M", "string"),
        ("efficiency = 4", "efficiency = 11", "efficiency"),
        ("r = { radio = \"driver=mynah\" }", "r = { radio = \"uhd\" }", "driver=NAME"),
        ("r = { radio", "r = { host = \"-oProxyCommand=x\", radio", "no host"),
        ("r = { radio", "r = { host = \"a;b\", radio", "no host"),
        ("a=a,b=b,", "a=a,b=c,", "unknown node 'c'"),
        ("\"{loss}\" }", "\"{los}{loss}\" }", "did you mean loss?"),
        ("[40, 56, 90]", "[40, 40]", "twice"),
        ("command = \"tx\"", "command = \"tx; rm x\"", "unknown command"),
        ("input = \"sent.bin\"", "input = \"lost.bin\"", "no file 'lost.bin'"),
        ("input = \"sent.bin\"", "input = \"sent.bin\", modem = \"qam17\"", "did you mean qam16?"),
        (", input = \"sent.bin\"", "", "nothing to send"),
        ("input = \"sent.bin\"", "input = \"sent.bin\", efficiency = 9", "--frame-version 3"),
        ("output = \"got.bin\"", "output = \"../got.bin\"", "plain file name"),
        ("b = { command = \"rx\"", "c = { command = \"rx\"", "unknown node 'c'"),
        ("role = \"tx\"", "role = \"sender\"", "role"),
    ];
    for (good, bad, hint) in cases {
        let folder = Folder::new();
        let line = SAMPLE[..SAMPLE.find(good).expect(good)].matches('\n').count() + 1;
        folder.write("e.toml", SAMPLE.replacen(good, bad, 1));
        folder.run("run e.toml").exits(2).says(&format!("e.toml: line {line} ")).says(hint);
        assert!(!folder.path("e").exists());
    }
    let folder = Folder::new();
    folder.write("e.toml", SAMPLE.replace("freq = \"2.45G\"", ""));
    folder.run("run e.toml").exits(2).says("no frequency");
}

#[test]
fn the_shipped_experiments_need_only_other_radios_to_go_on_the_air() {
    for name in ["relay-training", "amplifier", "cammerer"] {
        let path = format!("{}/flowgraphs/experiments/{name}.toml", env!("CARGO_MANIFEST_DIR"));
        let folder = Folder::new();
        folder.write(
            "e.toml",
            std::fs::read_to_string(&path)
                .unwrap()
                .replace("\"driver=mynah\"", "\"driver=uhd,serial=1\""),
        );
        let [rehearsal, real] = [&*path, "e.toml"]
            .map(|file| folder.json(&format!("run {file} --dry-run")).to_string());
        assert!(
            rehearsal.contains("mynah air")
                && !real.contains("mynah air")
                && real.contains("driver=uhd")
        );
    }
}

/// A HackRF that would send for an hour.
fn endless(source_keys: &str) -> String {
    format!(
        "[settings]\nfreq = '2.45G'\nrate = '2M'\n[random]\n'big.bin' = '20M'\n[nodes]
        a = {{ radio = 'driver=mynah,kind=hackrf'{source_keys} }}\nb = {{ radio = 'driver=mynah' }}
        [[steps]]\nname = 's'\na = {{ command = 'tx', input = 'big.bin', efficiency = 0.25 }}\nb = {{ command = 'rx' }}"
    )
}

fn start_sending(folder: &Folder, flags: &str) -> Process {
    let run = Process::start(&mut folder.command(&format!("run e.toml {flags}")));
    wait_until("it sends", || has_said(folder, "e/runs/s/b/messages.txt", " decoded at "));
    run
}

fn kill(signal: &str, process: &str) {
    assert!(
        Command::new("sh")
            .args(["-c", &format!("kill -s {signal} {process}")])
            .status()
            .unwrap()
            .success()
    );
}

#[test]
fn whatever_is_killed_no_process_and_no_transmitter_is_left() {
    let cases = [
        ("run", "KILL"),
        ("run", "INT"),
        ("a", "KILL"),
        ("b", "KILL"),
        ("b", "TERM"),
        ("air", "KILL"),
        ("run", "STOP"),
    ];
    in_parallel(cases, |(victim, signal)| {
        let folder = Folder::new();
        folder.write("e.toml", endless(""));
        let run = start_sending(&folder, "");
        let nodes = nodes_in(&folder);
        assert_eq!(nodes.len(), 3);
        let node = nodes.into_iter().find(|(name, _)| name == victim);
        kill(signal, &node.map_or(run.child.id().to_string(), |(_, process)| process));
        if signal == "STOP" {
            let is_sending = |(name, _): &(String, String)| name == "a";
            wait_until("the sender ends", || !nodes_in(&folder).iter().any(is_sending));
            kill("CONT", &run.child.id().to_string());
            return drop(run.finish().exits(1).says(" failed: "));
        }
        let outcome = run.finish();
        if (victim, signal) == ("run", "KILL") {
            wait_until("the nodes end", || nodes_in(&folder).is_empty());
        } else {
            let outcome =
                outcome.exits(1).says(if victim == "run" { "interrupted" } else { " failed: " });
            assert!(
                !outcome.stderr.contains("left transmitting") && nodes_in(&folder).is_empty(),
                "{}",
                outcome.stderr
            );
            assert!(
                victim == "air"
                    || has_said(
                        &folder,
                        "e/runs/s/a/messages.txt",
                        if victim == "a" { "Listening on" } else { "interrupted" }
                    )
            );
        }
    });
}

#[test]
#[ignore = "it needs sshd; `make ssh-tests` runs it"]
fn nodes_run_through_ssh_and_stop_when_the_connection_drops() {
    let folder = Folder::new();
    let (home, port) = (
        folder.path(""),
        std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port(),
    );
    let home = home.display();
    folder
        .shell("ssh-keygen -q -t ed25519 -N '' -f key && ln -s \"$MYNAH\" 'my nah; touch oops'")
        .exits(0);
    folder.write("sshd_config", format!("ListenAddress 127.0.0.1:{port}\nHostKey {home}key\nAuthorizedKeysFile {home}key.pub\nStrictModes no\nPidFile none\nSetEnv TMPDIR={home}"));
    folder.write("ssh_config", format!("Host lab\nHostName 127.0.0.1\nPort {port}\nIdentityFile {home}key\nUserKnownHostsFile {home}known\nStrictHostKeyChecking no"));
    let mut sshd = Command::new("/usr/sbin/sshd");
    sshd.args(["-D", "-e", "-f"])
        .arg(folder.path("sshd_config"))
        .stderr(std::process::Stdio::piped());
    let _sshd = Process::start(&mut sshd).once_it_says("listening");
    let far = format!(", host = 'lab', address = '127.0.0.1', mynah = '{home}my nah; touch oops'");

    let hostile = "$(touch oops) `touch oops`;.bin";
    let remote = SAMPLE
        .replace("\"driver=mynah\" }", &format!("\"driver=mynah\"{far} }}"))
        .replace("got.bin", hostile);
    folder.write("near.toml", SAMPLE);
    folder.write("far.toml", remote);
    in_parallel(["near.toml", "far.toml --ssh-config ssh_config"], |flags| {
        drop(folder.json(&format!("run {flags}")))
    });
    assert_eq!(text(&folder, "far/results.csv"), text(&folder, "near/results.csv"));
    assert!(
        folder.read(&format!("far/runs/send,loss=40/b/{hostile}"))
            == folder.read("near/runs/send,loss=40/a/sent.bin")
    );
    assert!(folder.shell("test -z \"$(find . ~/oops -name oops 2> /dev/null)\"").status == Some(0));

    folder.write("e.toml", endless(&far));
    let run = start_sending(&folder, "--ssh-config ssh_config");
    // A suspended ssh is a connection that has gone silent.
    let ssh = folder.shell(&format!("cat /proc/{}/task/*/children", run.child.id())).stdout;
    let ssh = String::from_utf8(ssh).unwrap().split_whitespace().last().unwrap().to_owned();
    kill("STOP", &ssh);
    wait_until("the far node ends", || nodes_in(&folder).iter().all(|(name, _)| name != "a"));
    kill("CONT", &ssh);
    assert!(!run.finish().exits(1).says("a on lab failed").stderr.contains("left transmitting"));
}

#[test]
fn the_log_has_a_row_for_each_frame_whatever_became_of_it() {
    let folder = Folder::new();
    let result = folder.run("loopback --efficiency 4 --frames 200 --channel block-rayleigh --snr 13 --frames-out f.csv --json").exits(1).json();
    let log = text(&folder, "f.csv");
    let (outcomes, numbers) = (column(&log, "outcome"), column(&log, "sequence"));
    let count = |name: &str| outcomes.iter().filter(|own| *own == name).count() as f64;
    assert_eq!(count("passed"), number(&result["frames_delivered"]));
    assert_eq!(count("passed") + count("failed"), number(&result["headers_valid"]));
    assert!(count("failed") > 50.0 && count("missed") > 0.0, "{log}");
    let numbers = Vec::from_iter(numbers.iter().filter_map(|own| own.parse::<u32>().ok()));
    assert!(numbers.len() > 195 && numbers.windows(2).all(|two| two[1] == two[0] + 1));

    folder.json("link --simulate --snr 10 --dwell 0.05 --frames-out f.csv");
    assert!(column(&text(&folder, "f.csv"), "kind").iter().any(|kind| kind == "link"));
    folder.run("rx --radio file:none.cf32 --frames-out f.csv").exits(1);
    assert!(text(&folder, "f.csv").contains("link"));
}

#[test]
fn a_pages_plots_come_as_files_with_intervals_and_true_names() {
    let folder = Folder::new();
    folder.json("compare --role both --efficiency 2 --snr 8 --power -3:1:0 --frames 20 --report r.html --plots p");
    let csv = text(&folder, "p/1-block-error-rate-on-this-link.csv");
    assert!(column(&csv, "curve").iter().any(|name| name.starts_with("qam16 with nr-")), "{csv}");
    // Wilson's interval for no error in 20 ends at z²/(20 + z²).
    assert!(column(&csv, "y_high").iter().any(|high| high.starts_with("0.161")), "{csv}");
    let page = text(&folder, "r.html");
    assert!(
        page.contains("<td>Date</td><td>20")
            && page.contains("Modem shaped2")
            && folder.path("p/2-bit-error-rate-on-this-link.svg").exists()
    );
}
