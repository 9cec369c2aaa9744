"""Announces each series to Home Assistant, by its MQTT discovery: home-assistant.io/integrations/mqtt"""

import hashlib
import json
import re
from importlib.metadata import version

from sparecast.edge.mqtt.topics import Topics

_OWN_TOPIC = re.compile(r"homeassistant/\w+/sparecast_[\w-]+/config")
_LONGEST_NAME = 100


def is_announcement(topic: str) -> bool:
    return bool(_OWN_TOPIC.fullmatch(topic))


def announcements(series: str, topics: Topics) -> list[tuple[str, str]]:
    """Topics and their payloads. The series becomes a device, which is unavailable while the runner is away.

    Its id is only ever a name or a topic there, and never a part of a template, which Home Assistant would run.
    """
    state_topic = topics.for_forecast(series)
    # An id may hold only letters, digits, _ and -. The hash tells apart the series that differ in anything else.
    readable = re.sub(r"[^A-Za-z0-9]+", "_", series).strip("_")[:40]
    device = f"sparecast_{readable}_{hashlib.sha256(state_topic.encode()).hexdigest()[:10]}"
    shared = {
        "state_topic": state_topic,
        "availability_topic": topics.prefix,
        "device": {"identifiers": [device], "name": series[:_LONGEST_NAME], "manufacturer": "Sparecast"},
        "origin": {"name": "Sparecast", "sw_version": version("sparecast")},
    }
    forecast = {
        "name": "Forecast",
        "unique_id": f"{device}_forecast",
        "value_template": "{{ value_json['values'][0] }}",
        "json_attributes_topic": state_topic,
        "state_class": "measurement",
    }
    alarm = {
        "name": "Anomaly",
        "unique_id": f"{device}_anomaly",
        "value_template": "{{ 'ON' if value_json['anomaly'] else 'OFF' }}",
        "device_class": "problem",
    }
    return [
        (f"homeassistant/{kind}/{entity['unique_id']}/config", json.dumps(entity | shared))
        for kind, entity in (("sensor", forecast), ("binary_sensor", alarm))
    ]
