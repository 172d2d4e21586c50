#!/bin/sh
# Runs ping and iperf3 between two network namespaces, over `link` on two virtual B210s in real time.
# Needs root, iproute2, iputils-ping and iperf3:  sh benches/link_ip.sh target/release/mynah [RATE]
set -eu
mynah=$(realpath "$1") rate=${2:-2M} folder=$(mktemp -d) name=mynah$$ started=

finish() {
    # shellcheck disable=SC2086
    kill $started 2>/dev/null || true
    wait
    ip netns delete "$name-1"
    ip netns delete "$name-2"
    rm -r "$folder"
}
trap finish EXIT

"$mynah" air --clock wall --socket "$folder/air" &
started=$!
sleep 0.5
for end in 1 2; do
    ip netns add "$name-$end"
    ip -n "$name-$end" tuntap add mynah0 mode tun
    ip -n "$name-$end" address add "10.77.0.$end/24" dev mynah0
    ip -n "$name-$end" link set mynah0 up txqueuelen 100
    ip netns exec "$name-$end" "$mynah" link --tun mynah0 --rate "$rate" --freq 2.45G \
        --radio "driver=mynah,air=$folder/air,node=$end" &
    started="$! $started"
done
ip netns exec "$name-2" iperf3 --server --one-off --bind 10.77.0.2 >/dev/null &
started="$! $started"
sleep 2

ip netns exec "$name-1" ping -q -c 100 -i 0.05 10.77.0.2
ip netns exec "$name-1" iperf3 --client 10.77.0.2 --time 10 --interval 0
