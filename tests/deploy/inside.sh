#!/bin/bash
# Runs in the sandbox: install, record, hang, upgrade, stop, remove.
set -Eeuo pipefail
trap 'echo "FAILED at line $LINENO: $BASH_COMMAND"; journalctl -u aep-recorder -n 30 --no-pager' ERR
show() { systemctl show aep-recorder -p "$1" --value; }
until_true() { for _ in $(seq 120); do eval "$1" && return; sleep 0.5; done; false; }
data=/var/lib/aep-recorder/recordings

rm -rf /var/lib/aep-recorder /etc/aep-recorder /etc/systemd/system/aep-recorder.service.d
/project/deploy/install.sh >/install.log 2>&1 || { tail -n 30 /install.log; false; }
[ "$(show ActiveState)" = active ]
[ "$(ps -o user:20= -p "$(show MainPID)")" = aep-recorder ]
until_true '[[ $(show StatusText) == "fault: no audio device"* ]]'
[[ $(recorder start rsl-abr 2>&1) == *"not calibrated"* ]]
echo "ok: installs, starts without a device, and refuses to play uncalibrated"

recorder calibrate reference --thresholds 35 36 >/dev/null
sed -i 's/^\[earphone\]/&\nfull_scale_db_pespl = { left = 128, right = 128 }/' /etc/aep-recorder/config.toml
mkdir /etc/systemd/system/aep-recorder.service.d
{ printf '[Service]\nExecStart=\n'; sed -n 's/^ExecStart=.*/& --simulate/p' /project/deploy/aep-recorder.service; } \
    >/etc/systemd/system/aep-recorder.service.d/simulate.conf
# In a container on cgroup v1, systemd is not told that killed processes are gone, and waits.
[ -e /sys/fs/cgroup/cgroup.procs ] ||
    echo TimeoutStopSec=20 >>/etc/systemd/system/aep-recorder.service.d/simulate.conf
systemctl daemon-reload
systemctl restart aep-recorder
printf '[[step]]\nprotocol = "rsl-abr"\n' >/tmp/plan.toml
recorder enqueue /tmp/plan.toml >/dev/null
until_true '[ "$(cat $data/*/journal.jsonl 2>/dev/null | wc -l)" -gt 10 ]'
recording=$(ls $data)
[ "$(show StatusText)" = "recording: rsl-abr" ]
[[ $(journalctl RECORDING="$recording" -o cat) == *"recording 'rsl-abr'"* ]]
/opt/aep-recorder/current/bin/python -c 'import urllib.request as r; r.urlopen("http://127.0.0.1:8080/")'
echo "ok: records inside the hardened unit, with status and structured journal entries"

kill -STOP "$(show MainPID)"
until_true '[ -z "$(ps -o pid= -u aep-recorder)" ]'
until_true '[ "$(show NRestarts)" = 1 ] && [ "$(show ActiveState)" = active ]'
until_true 'grep -q "\"segment\"" $data/$recording/journal.jsonl'
echo "ok: the watchdog restarts a hung daemon, and the queued recording goes on"

[[ $(/project/deploy/install.sh 2>&1) == *"a recording is running"* ]]
systemctl stop aep-recorder
[ "$(show Result)" = success ]
grep -q '"restart"' "$data/$recording/result.json"
until_true '[ -z "$(ps -o pid= -u aep-recorder)" ]'
echo "ok: stops cleanly, with a result"

before=$(cksum /etc/aep-recorder/config.toml)
/project/deploy/install.sh >/dev/null
[ "$(readlink /opt/aep-recorder/current)" = /opt/aep-recorder/b ]
[ "$(show ActiveState)" = active ]
until_true '[[ $(recorder status) == recording* ]]'
recorder stop >/dev/null
until_true '[ "$(recorder status)" = idle ]'
systemd-analyze security aep-recorder --no-pager | tail -n 1
/project/deploy/install.sh remove >/dev/null
/project/deploy/install.sh remove >/dev/null
[ "$(show LoadState)" = not-found ]
[ ! -e /opt/aep-recorder ]
[ -s "$data/$recording/samples.f32" ]
[ "$(cksum /etc/aep-recorder/config.toml)" = "$before" ]
echo "ok: upgrades and removes, keeping the data and the configuration"
echo "All passed."
