"""A world of one post, with a name that markup and TeX would both misread."""

from xml.sax.saxutils import quoteattr

NAME = "</script><b>R&D</b> $\\yard_$"


def yard(post_y=1.3):
    return f"""<sdf version="1.9"><world name={quoteattr(NAME)}>
      <model name="ground"><static>true</static><link name="link"><collision name="floor">
        <geometry><plane><normal>0 0 1</normal></plane></geometry></collision></link></model>
      <model name="post"><static>true</static><pose>3 {post_y} 2 0 0 0</pose><link name="link">
        <collision name="post">
        <geometry><box><size>0.4 0.4 4</size></box></geometry></collision></link></model>
    </world></sdf>"""
