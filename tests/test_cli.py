import subprocess
import sys


def test_demo_explains_its_two_leading_coordinates():
    output = subprocess.check_output([sys.executable, "-m", "ics", "demo"], text=True)
    assert "IC1 singles out District of Columbia" in output
    assert "IC2 singles out Hawaii" in output
