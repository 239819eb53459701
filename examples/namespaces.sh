#!/bin/sh
# A realtime run across four Linux network namespaces, with CURVE keys and four different clocks.
# As root, with risemu on the PATH:  examples/namespaces.sh runs/namespaces
set -eu
out=${1:?usage: $0 OUT}
roles="channel_emulator bbu aas ris_controller"
switch=risemu$$-switch
work=$(mktemp -d)
trap 'for name in $roles switch; do ip netns delete "risemu$$-$name"; done; rm -r "$work"' EXIT
trap 'exit 130' INT TERM

risemu keys "$work/keys" >/dev/null
cat > "$work/hosts.toml" <<TOML
run.frames = 100
clock.mode = "realtime"
frame.slot_s = 0.002
channel.doppler_hz = 0.2
optimizer.every_frames = 10

[network]
channel_emulator = "tcp://10.55.0.1:5550"
bbu = "tcp://10.55.0.2:5551"
keys = "keys"
TOML

ip netns add "$switch"
ip -n "$switch" link add bridge0 up type bridge
host=0
nodes=
for role in $roles; do
    host=$((host + 1))
    name=risemu$$-$role
    ip netns add "$name"
    ip -n "$switch" link add "port$host" up master bridge0 type veth peer name eth0 netns "$name"
    ip -n "$name" address add "10.55.0.$host/24" dev eth0
    ip -n "$name" link set eth0 up
    ip netns exec "$name" unshare --time --monotonic $((host * 1000)) \
        risemu node "$role" "$work/hosts.toml" --out "$out" &
    nodes="$nodes $!"
done
for node in $nodes; do wait "$node"; done
