"""Runs the doctor in this process."""

from tradenet.doctor_findings import exit_status
from tradenet.home import Home
from tradenet.tools.doctor.run_checks import examine


class Findings(list):
    @property
    def status(self):
        return exit_status(self)

    def of(self, level, check):
        return " | ".join(each.text for each in self if (each.level, each.check) == (level, check))


async def doctor(rig, name, group=None):
    return await examine_home(rig.home(name), group)


async def examine_home(path, group=None):
    findings = Findings()
    await examine(Home(path), group, lambda _, finding: findings.append(finding))
    assert all(bool(each.remedy) == (each.level != "ok") for each in findings)
    return findings


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
