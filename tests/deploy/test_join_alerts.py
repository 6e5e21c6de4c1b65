"""The join's alerts fire on its faults, and not on healthy traffic."""

import shutil
import subprocess
from pathlib import Path

import pytest
import yaml

ALERTS = Path(__file__).parents[2] / "deploy" / "alerts.yaml"
HOUR = 3600

# Each series is a start and what each five minutes add, over eight hours.
HEALTHY = {
    "events_total": "0+5000",
    "labels_total": "0+500",
    "matched_total": "0+480",
    "expired_total": "0+4500",
    "unmatched_total": "0+10",
    "late_total": "0+10",
    "waiting": "60000+0",
    "early": "100+0",
    "wait_seconds": f"{HOUR}+0",
    "age_seconds": f"{9 * HOUR}+300",
    "silence_seconds": "1+0",
    "overdue": "0+0",
}
SILENT = {"labels_total": "500+0", "silence_seconds": "0+300", "overdue": "0+500"}
SILENT |= {"late_total": "0+0", "unmatched_total": "0+0"}
CASES = {
    "most events are never labelled": ({}, None),
    "labels come each night": (SILENT | {"wait_seconds": f"{168 * HOUR}+0"}, None),
    "labels are rare": (SILENT | {"overdue": "0+0.1"}, None),
    "the first labels are for older events": (
        {"unmatched_total": "0+400", "age_seconds": "0+300", "wait_seconds": f"{4 * HOUR}+0"},
        None,
    ),
    "labels stop": (SILENT, "LabelsStopped"),
    "no label ever fits": ({"matched_total": "0+0"}, "EventsExpiring"),
    "the wait is too short": ({"late_total": "0+200"}, "EventsExpiring"),
    "ids differ": ({"unmatched_total": "0+400"}, "LabelsUnmatched"),
    "events pile up": ({"waiting": "0+200000"}, "ManyWaiting"),
}


@pytest.mark.skipif(not shutil.which("promtool"), reason="needs Prometheus's promtool")
def test_each_fault_fires_its_alert_alone(tmp_path):
    def scenario(name, changes, alert):
        series = {f"nasa_stream_join_{it}": values for it, values in (HEALTHY | changes).items()}
        firing = [{"labels": f'{{alertname="NasaStream{alert}"}}', "value": 1}] if alert else []
        return {
            "name": name,
            "interval": "5m",
            "input_series": [
                {"series": f'{it}{{job="nasa-stream", instance="a"}}', "values": f"{values}x96"}
                for it, values in (series | {"up": "1+0"}).items()
            ],
            "promql_expr_test": [
                {
                    "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
                    "eval_time": "8h",
                    "exp_samples": firing,
                }
            ],
        }

    tests = [scenario(name, *case) for name, case in CASES.items()]
    suite = {"rule_files": [str(ALERTS)], "evaluation_interval": "5m", "tests": tests}
    (tmp_path / "suite.yaml").write_text(yaml.safe_dump(suite))
    subprocess.run(["promtool", "test", "rules", tmp_path / "suite.yaml"], check=True)
